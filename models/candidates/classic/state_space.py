"""Fits one form of the model behind BATS and TBATS (De Livera, Hyndman and Snyder 2011).

On the Box-Cox scale, y[t] = w·x[t-1] + d[t] and x[t] = F x[t-1] + g d[t], where d is an ARMA process.
The errors are linear in the first state, so least squares settles it at every trial of the parameters.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dposv
from scipy.optimize import minimize
from scipy.signal import lfilter
from scipy.special import boxcox, inv_boxcox

# name: (start, lowest, highest, the optimiser's first step)
PARAMETERS = {
    "power": (0.3, 0.0, 1.0, 0.4),
    "alpha": (0.2, 0.0, 1.5, 0.3),
    "beta": (0.01, 0.0, 1.0, 0.05),
    "phi": (0.95, 0.8, 0.999, -0.08),
    "gamma": (0.01, 0.0, 1.0, 0.1),
    "gamma_cos": (0.0, -0.5, 0.5, 0.002),
    "gamma_sin": (0.0, -0.5, 0.5, 0.002),
    "ar": (0.0, -0.95, 0.95, 0.3),
    "ma": (0.0, -0.95, 0.95, 0.3),
}
# A form is stable if an error has not grown beyond GROWTH after 2 ** DOUBLINGS periods. That allows the
# unit roots of a fixed trend or season, and costs a fraction of finding the eigenvalues.
DOUBLINGS = 11
GROWTH = 1e4

Values = dict[str, np.ndarray]


@dataclass(frozen=True)
class Form:
    season_length: int = 1
    harmonics: int = 0  # 0: one state for each period of the season, as in BATS
    box_cox: bool = False
    trend: bool = False
    damped: bool = False
    ar: int = 0
    ma: int = 0

    @cached_property
    def sizes(self) -> dict[str, int]:
        """How many of each parameter the form has."""
        waves, dummies = self.harmonics > 0, self.season_length > 1 and not self.harmonics
        counts = (self.box_cox, 1, self.trend, self.damped, dummies, waves, waves, self.ar, self.ma)
        return {name: int(count) for name, count in zip(PARAMETERS, counts, strict=True) if count}

    @property
    def estimated(self) -> int:
        """Parameters and free first states."""
        seasonal = min(2 * self.harmonics or self.season_length, self.season_length - 1)
        return sum(self.sizes.values()) + 1 + self.trend + seasonal

    def unpack(self, vector: np.ndarray) -> Values:
        values, start = {}, 0
        for name, size in self.sizes.items():
            values[name], start = vector[start : start + size], start + size
        return values

    def matrices(self, values: Values) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """w, F and g. The states are the level, the slope if any, and then the season."""
        w, transition = (part.copy() for part in self._fixed)
        g, season = np.zeros(len(w)), 1 + self.trend
        g[0] = values["alpha"][0]
        if self.trend:
            w[1] = transition[0, 1] = transition[1, 1] = values["phi"][0] if self.damped else 1
            g[1] = values["beta"][0]
        if self.harmonics:
            g[season::2], g[season + 1 :: 2] = values["gamma_cos"], values["gamma_sin"]
        elif self.season_length > 1:
            g[season] = values["gamma"][0]
        return w, transition, g

    @cached_property
    def _fixed(self) -> tuple[np.ndarray, np.ndarray]:
        season, length = 1 + self.trend, self.season_length
        size = season + (2 * self.harmonics or (length if length > 1 else 0))
        w, transition = np.zeros(size), np.zeros((size, size))
        w[0] = transition[0, 0] = 1
        for harmonic, at in enumerate(range(season, season + 2 * self.harmonics, 2), start=1):
            cos, sin = np.cos(2 * np.pi * harmonic / length), np.sin(2 * np.pi * harmonic / length)
            w[at], transition[at : at + 2, at : at + 2] = 1, [[cos, sin], [-sin, cos]]
        if length > 1 and not self.harmonics:
            w[-1], transition[season:, season:] = 1, np.roll(np.eye(length), 1, axis=0)
        return w, transition


@dataclass(frozen=True)
class Fit:
    form: Form
    values: Values
    first_state: np.ndarray
    errors: np.ndarray
    aic: float

    def forecast(self, h: int) -> np.ndarray:
        w, transition, g = self.form.matrices(self.values)
        ar, ma = _arma_polynomials(self.values)
        state, path = self.first_state, []
        for disturbance in lfilter(ma, ar, np.append(self.errors, np.zeros(h))):
            path.append(w @ state + disturbance)
            state = transition @ state + g * disturbance
        future = np.array(path[-h:])
        if not self.form.box_cox:
            return future
        power = self.values["power"][0]
        # Below -1 / power the transformation has no inverse: the forecast has reached zero.
        return np.where(power * future > -1, inv_boxcox(future, power), 0)


def starting_values(form: Form) -> Values:
    return {name: np.full(size, PARAMETERS[name][0]) for name, size in form.sizes.items()}


def evaluate(form: Form, values: Values, y: np.ndarray) -> Fit | None:
    """The fit at these parameters, or None where they are unstable."""
    w, transition, g = form.matrices(values)
    reach = _reach(w, transition - g[:, None] * w, len(y))
    if reach is None:
        return None
    z = boxcox(y, values["power"][0]) if form.box_cox else y
    errors = z.copy()  # as they would be from a first state of zero
    errors[1:] -= np.convolve(reach @ g, z)[: len(y) - 1]
    if form.ar or form.ma:
        ar, ma = _arma_polynomials(values)
        errors, reach = lfilter(ar, ma, errors), lfilter(ar, ma, reach, axis=0)
    gram = reach.T @ reach
    # The level and the season overlap by a constant; a trace of ridge picks one of the equal solutions.
    gram.flat[:: len(gram) + 1] += 1e-10 * gram[0, 0]
    _, first_state, singular = dposv(gram, reach.T @ errors)
    if singular:
        return None
    errors -= reach @ first_state
    jacobian = 2 * (values["power"][0] - 1) * np.log(y).sum() if form.box_cox else 0
    # Without the floor, rounding would rank the forms that fit exactly.
    deviance = len(y) * np.log(max(errors @ errors, 1e-12)) - jacobian
    return Fit(form, values, first_state, errors, deviance + 2 * form.estimated)


def estimate(form: Form, y: np.ndarray, near: Values) -> Fit | None:
    """The most likely fit of `form`, searching from the parameters in `near` where it has them."""
    values = starting_values(form)
    warm = {name: near.get(name, value) for name, value in values.items()}
    start = np.concatenate(list((warm if evaluate(form, warm, y) else values).values()))
    table = np.repeat([PARAMETERS[name] for name in form.sizes], list(form.sizes.values()), axis=0)
    _, lowest, highest, step = table.T
    step = np.where((start + step < lowest) | (start + step > highest), -step, step)

    def aic(vector: np.ndarray) -> float:
        fit = evaluate(form, form.unpack(vector), y)
        return fit.aic if fit else np.inf

    simplex = np.vstack([start, start + np.diag(step)])
    options = {"initial_simplex": simplex, "xatol": 0.02, "fatol": 0.02, "maxfev": 60 * len(start)}
    best = minimize(aic, start, method="Nelder-Mead", bounds=table[:, 1:3], options=options)
    return evaluate(form, form.unpack(best.x), y)


def _reach(w: np.ndarray, discount: np.ndarray, length: int) -> np.ndarray | None:
    """(time, state): the effect of the first state on each prediction. None if it grows without bound."""
    rows, power = w[None], discount
    for _ in range(max(DOUBLINGS, length.bit_length())):
        if len(rows) < length:
            rows = np.concatenate([rows, rows @ power])
        power = power @ power
        power += 1e-100  # keeps decaying entries out of the slow subnormal range
    return rows[:length] if np.abs(power).max() < GROWTH else None


def _arma_polynomials(values: Values) -> tuple[np.ndarray, np.ndarray]:
    """From partial autocorrelations, any of which within (-1, 1) give a stationary, invertible process."""
    polynomials = []
    for name in ("ar", "ma"):
        polynomial = np.ones(1)
        for partial in values.get(name, ()):
            padded = np.append(polynomial, 0)
            polynomial = padded - partial * padded[::-1]
        polynomials.append(polynomial)
    return polynomials[0], polynomials[1]
