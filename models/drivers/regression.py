"""What each series' own sales say about the terms' effects.

Sales are a slowly moving level times the effects: mu(t) = level(t) exp(x(t) · beta). beta minimises

    sum over t of (log(y + c level) - log(mu + c level))²

where c, from `zero_shift`, makes this a regression in logs for steady sellers and in units for slow movers.
The level is a moving mean, and is partialled out of the terms (Speckman 1988), so that only a change
against the periods nearby counts as evidence. Gauss-Newton steps leave a quadratic log likelihood,
-beta' H beta / 2 + h' beta, for each series.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from previsa.models.drivers.smoothing import moving_mean, moving_sum, zero_shift
from previsa.models.drivers.terms import Term
from previsa.models.panel.arrays import ratio

STEPS = 3
# The steps need only get near: this prior keeps a series with few periods from straying.
STEP_PRIOR_DEVIATION = 1.0
LEAST_NOISE = 0.01
_CELLS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Likelihood:
    information: np.ndarray  # H: (series, term, term)
    score: np.ndarray  # h: (series, term)
    # (1 + attribute, term): the variance that shocks common to the panel, and to a family of each attribute,
    # leave in its mean effect, however many series it has.
    shared_doubt: np.ndarray


def fit_each(
    sales: np.ndarray,
    terms: Sequence[Term],
    first: int,
    width: int,
    families: Sequence[np.ndarray],
    around: np.ndarray | None = None,
) -> Likelihood:
    """`sales` (series, time) is NaN where unknown, and starts at period `first` of the terms.

    The quadratic is taken `around` some (series, term) effects, or else around each series' own best.
    """
    count, length = sales.shape
    information, score = np.zeros((count, len(terms), len(terms)), np.float32), np.zeros((count, len(terms)))
    residuals, used = np.zeros((2, count, length), np.float32)
    term_sums, term_squares = np.zeros((len(terms), length)), np.zeros(len(terms))
    for rows in np.array_split(np.arange(count), min(count, sales.size * len(terms) // _CELLS_AT_ONCE + 1)):
        design = np.empty((len(rows), len(terms), length), np.float32)
        for number, term in enumerate(terms):
            design[:, number] = term.values[rows if len(term.values) > 1 else 0, first : first + length]
        information[rows], score[rows], residuals[rows], used[rows], centred = _fit(
            sales[rows], design, width, None if around is None else around[rows]
        )
        term_sums += centred.sum(axis=0)
        term_squares += np.einsum("skt,skt->k", centred, centred)
    # A term that is the same in all series has only its own periods to average a shared shock over.
    exposure = ratio((term_sums**2).sum(axis=1), term_squares**2, 0)
    shocks = [_shared_variance(residuals, used, codes) for codes in (np.zeros(count, int), *families)]
    return Likelihood(information, score, np.outer(shocks, exposure))


def _shared_variance(residuals: np.ndarray, used: np.ndarray, codes: np.ndarray) -> float:
    """The mean product of two residuals of one period and family."""
    members = membership(codes)
    sizes = members @ used
    products = ((members @ residuals) ** 2).sum() - (residuals**2).sum(dtype=float)
    return max(float(ratio(products, (sizes * (sizes - 1)).sum(), 0)), 0)


def membership(codes: np.ndarray) -> sparse.csr_array:
    """(family, series) of ones"""
    return sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))


def _fit(
    sales: np.ndarray, design: np.ndarray, width: int, around: np.ndarray | None
) -> tuple[np.ndarray, ...]:
    """H, h, the residuals, the periods used, and the terms less their moving means."""
    sold = np.nan_to_num(sales)
    used = (~np.isnan(sales) & (moving_sum((sold > 0).astype(np.float32), width) > 0.5)).astype(np.float32)
    shift = zero_shift(np.where(used > 0, sales, np.nan))
    nearby = np.maximum(moving_sum(used, width), 0.5)
    centred = (design - moving_sum(design * used[:, None], width) / nearby[:, None]) * used[:, None]
    beta = (np.zeros(design.shape[:2]) if around is None else around)[:, :, None].astype(np.float32)
    steps = STEPS if around is None else 1
    ridge = np.eye(design.shape[1]) / STEP_PRIOR_DEVIATION**2
    spare = np.maximum(used.sum(axis=1) * (1 - 1 / width), 1)
    # However well the terms seem to place a slow mover's few sales, they were partly chance.
    idle = ratio((used * (sold == 0)).sum(axis=1), (sold > 0).sum(axis=1), 0)
    least_noise = np.maximum(idle / (1 + shift[:, 0]) ** 2, LEAST_NOISE**2)
    for step in range(steps):
        factor = np.exp(np.clip((beta.swapaxes(1, 2) @ design)[:, 0], -4, 4))
        level = np.fmax(moving_mean(sold / factor, used, width), 1e-12)
        residuals = np.log((sold / level + shift) / (factor + shift)) * used
        residuals = (residuals - moving_sum(residuals, width) / nearby) * used
        slopes = centred * (factor / (factor + shift))[:, None]
        curvature = slopes @ slopes.swapaxes(1, 2)
        pull = slopes @ residuals[:, :, None] + curvature @ beta
        squares = (residuals**2).sum(axis=1)
        fitted = np.minimum((np.diagonal(curvature, axis1=1, axis2=2) > 1e-3).sum(axis=1), 0.7 * spare) * (
            step > 0
        )
        # Residuals that follow each other are fewer than they seem.
        memory = np.clip(ratio((residuals[:, 1:] * residuals[:, :-1]).sum(axis=1), squares, 0), 0, 0.6)
        noise = np.maximum((squares + 0.1) / (spare - fitted + 1) * (1 + 2 * memory), least_noise)[
            :, None, None
        ]
        if step < steps - 1:
            beta = np.linalg.solve(curvature / noise + ridge, pull / noise).astype(np.float32)
    return curvature / noise, (pull / noise)[:, :, 0], residuals, used, centred
