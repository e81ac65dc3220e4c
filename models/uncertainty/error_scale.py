"""How large each forecast's error is likely to be, spikes apart, learnt from the errors of all series.

For series i, origin o and step h, with the features x of `_features`:

    E |error| ** p = (base(i, o, h) exp(x(i, o, h) · beta(o))) ** p      p = 1, or 2 for slow movers
    own(i, o)      = (sum of |error| / that / growth + OWN_PERIODS) / (periods + OWN_PERIODS)
    spread         = base exp(x · beta) own, times one factor that makes it a root mean square

`base` is the lesser of the history's noise with and without its season, times the drivers' factor. beta is a
gamma regression with a log link (McCullagh and Nelder 1989), by Fisher scoring, with a ridge towards the
prior. `growth` is how far the noise has risen since an error's forecast: a shift in level has widened `base`
already, and must not count twice. Everything at an origin is learnt from the errors that were known there.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from previsa.models.panel.arrays import ratio
from previsa.models.uncertainty.backtested import Backtested
from previsa.models.uncertainty.profile import OUTAGE, SPIKE, Profile

# The coefficient of each feature for regular series and for slow movers, in a panel with no errors to learn
# from, and how many errors they count for.
PRIOR = {
    "constant": (-0.1, 0.0),
    "ahead": (0.1, 0.03),
    "wander": (0.3, 0.3),
    "wander ahead": (0.15, 0.0),
    "season": (0.05, 0.3),
    "height": (0.7, 0.5),
    "calm": (0.0, 0.0),
    "calm ahead": (0.0, 0.0),
    "youth": (1.0, 0.5),
    "nothing": (0.0, -1.0),
    "promoted": (0.5, 0.3),
}
PRIOR_ERRORS = 100.0
POWERS = np.array([1, 2])
# The mean squared error where the regression's own measure of size is 1.
USUAL_SQUARES = (1.7, 1.0)
# The periods of a series' own errors at which they are half believed. A slow mover's errors are mostly tiny
# and now and then large, so they say less.
OWN_PERIODS = (10.0, 50.0)
MOST_ERRORS = 20_000
LARGEST_DEVIATIONS = 6.0
# Monitoring learns nothing from the newest periods, or a bias would widen the limits meant to catch it.
UNSETTLED_PERIODS = 4
# The spread of a forecast that no sales stand behind, as a share of it.
UNTRIED_SPREAD = 0.6
# A regular series' spread is at most this many times its forecast, however noisy its larger past was. It may
# stay at a share of the latest sales, so that a forecast which runs out keeps an interval.
WIDEST_SPREAD, LASTING_SHARE = 1.2, 0.2
# What a peak adds above twice the usual sales has at least this spread, since few like it have been seen.
PEAK_SPREAD = 0.15
# A forecast under this share of the usual sales, for a time that never sells, is a closed day or season.
CLOSED_SHARE = 0.05


@dataclass(frozen=True)
class ErrorScale:
    """What a sample's errors showed, as if the last `lag` periods before each origin were unknown."""

    lag: int
    coefficients: np.ndarray  # (origin, kind, feature)
    usual: np.ndarray  # (kind, origin)
    factors: np.ndarray  # (origin, kind)

    def spread(self, backtested: Backtested, profile: Profile, marks: np.ndarray) -> np.ndarray:
        """(series, origin, step), for any series."""
        spread = np.empty(backtested.paths.shape, np.float32)
        for part, chunk in backtested.chunks():
            cases = _Cases(chunk, profile.take(part), marks[part], self.lag)
            expected = cases.expected(self.coefficients)
            factor = self.factors[np.arange(len(self.factors)), cases.kind]
            found = expected * (factor * cases.own_correction(expected, self.usual))[:, :, None]
            spread[part] = cases.bounded(cases.narrowed(found))
        return spread


class ScaleFit:
    """Learns the `scale` from a sample, on construction."""

    def __init__(self, sample: Backtested, profile: Profile, marks: np.ndarray, lag: int = 0):
        self._cases = cases = _Cases(sample, profile, marks, lag)
        self._coefficients = np.array(list(cases.regress()))
        expected = cases.expected(self._coefficients)
        usual = cases.usual_sizes(expected)
        self._own = cases.own_correction(expected, usual)
        factors = [cases.to_root_mean_square(self._refitted(at), at) for at in range(len(sample.origins))]
        self.scale, self.errors = ErrorScale(lag, self._coefficients, usual, np.array(factors)), cases.errors

    def spread_at(self, origin: int) -> np.ndarray:
        """The spread of the sample's forecasts from every origin, had they had this origin's regression.

        It is not narrowed. Or the misses of forecasts that were far too small would be huge in its units,
        and every noisy forecast would inherit them as its tail and its mean.
        """
        factors = self.scale.factors[origin][self._cases.kind]
        return self._cases.bounded(self._refitted(origin) * factors[:, :, None])

    def _refitted(self, origin: int) -> np.ndarray:
        coefficients = np.broadcast_to(self._coefficients[origin], self._coefficients.shape)
        return self._cases.expected(coefficients) * self._own[:, :, None]


class _Cases:
    """The forecasts of some series, as (series, origin, step) arrays."""

    def __init__(self, backtested: Backtested, profile: Profile, marks: np.ndarray, lag: int):
        self.backtested, self.profile, self.kind = backtested, profile, profile.sparse.astype(int)
        self.hindsight = backtested.origins.hindsight(lag)
        self.base, self.features = _features(backtested, profile)
        # Spikes are forecast apart, but a series' first one belongs to the tail that all series share.
        marked = backtested.origins.actuals(marks)
        foreseen = (marked == SPIKE) & (profile.spike_chance > 0)[:, :, None]
        self.errors = np.where(foreseen | ~(self.base > 0), np.nan, backtested.errors())
        # So do outages, which would otherwise widen both sides of their series' intervals.
        self.on_sale = np.where(marked == OUTAGE, np.nan, self.errors)

    def regress(self) -> Iterator[np.ndarray]:
        """(kind, feature) at each origin, each starting from the one before."""
        prior = np.array(list(PRIOR.values())).T
        order = np.random.default_rng(0).permutation(self.errors.size)
        order = order[~np.isnan(self.on_sale.ravel()[order])]
        design = np.stack(
            [np.broadcast_to(one, self.errors.shape).ravel()[order] for one in self.features], 1
        )
        sizes, kinds = np.abs(ratio(self.errors, self.base)).ravel()[order], self.kind.ravel()
        kinds = kinds[order // self.errors.shape[2]]
        coefficients = prior.copy()
        for evidence in self.hindsight.T:
            known = evidence[order % len(evidence)] > 0
            for kind, power in enumerate(POWERS):
                cases = np.flatnonzero(known & (kinds == kind))[:MOST_ERRORS]
                if len(cases):
                    fit = (design[cases].astype(float), sizes[cases], power)
                    coefficients[kind] = _gamma_regression(*fit, prior[kind], coefficients[kind])
            yield coefficients.copy()

    def expected(self, coefficients: np.ndarray) -> np.ndarray:
        """The size of each error by the regression. `coefficients` is (origin, kind, feature)."""
        weights = coefficients.astype(np.float32)[np.arange(len(coefficients)), self.kind]
        terms = (weights[:, :, [column]] * feature for column, feature in enumerate(self.features))
        return self.base * np.exp(sum(terms))

    def usual_sizes(self, expected: np.ndarray) -> np.ndarray:
        """(kind, origin): how far the errors of all series had exceeded what was expected of them."""
        sums, periods = self._sums(expected)
        members = [self.kind == kind for kind in range(len(POWERS))]
        return np.array(
            [
                (sums[kind].sum(0, where=among) + PRIOR_ERRORS) / (periods.sum(0, where=among) + PRIOR_ERRORS)
                for kind, among in enumerate(members)
            ]
        )

    def own_correction(self, expected: np.ndarray, usual: np.ndarray) -> np.ndarray:
        """(series, origin): how much further a series' own errors had."""
        sums, periods = self._sums(expected)
        regular, sparse = (
            ((sums[kind] / usual[kind] + prior) / (periods + prior)) ** (1 / POWERS[kind])
            for kind, prior in enumerate(OWN_PERIODS)
        )
        return np.where(self.kind, sparse, regular)

    def to_root_mean_square(self, spread: np.ndarray, origin: int) -> list[float]:
        squares = np.minimum(ratio(self.errors, spread) ** 2, LARGEST_DEVIATIONS**2)
        known = ~np.isnan(squares) & (self.hindsight[:, origin] > 0).reshape(spread.shape[1:])
        found = [squares[known & (self.kind == kind)[:, :, None]] for kind in range(len(POWERS))]
        return [
            np.sqrt((some.sum() + PRIOR_ERRORS * usual) / (len(some) + PRIOR_ERRORS))
            for some, usual in zip(found, USUAL_SQUARES, strict=True)
        ]

    def narrowed(self, spread: np.ndarray) -> np.ndarray:
        """`spread`, but no wider than a regular series' forecast allows."""
        lasting = LASTING_SHARE * self.profile.latest[:, :, None] * self.backtested.factors
        widest = np.maximum(WIDEST_SPREAD * np.nan_to_num(self.backtested.paths), lasting)
        return np.where(self.profile.sparse[:, :, None], spread, np.minimum(spread, widest))

    def bounded(self, spread: np.ndarray) -> np.ndarray:
        """`spread`, but for the forecasts of which the history's noise says nothing."""
        paths, level = np.nan_to_num(self.backtested.paths), self.profile.level[:, :, None]
        spread = np.maximum(spread, PEAK_SPREAD * (paths - 2 * level * self.backtested.factors))
        spread = np.where(
            self._never_sold & (paths < CLOSED_SHARE * level), np.minimum(spread, paths), spread
        )
        return np.where(self.base > 0, np.nan_to_num(spread), UNTRIED_SPREAD * paths)

    @cached_property
    def _never_sold(self) -> np.ndarray:
        return np.stack([self.backtested.never_sold(at) for at in range(self.base.shape[1])], axis=1)

    def _sums(self, expected: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        """For each power, the (series, origin) sums of known errors over `expected`; and their periods."""
        sizes = np.minimum(np.abs(ratio(self.on_sale, expected)), LARGEST_DEVIATIONS)
        periods = ~np.isnan(sizes).reshape(len(sizes), -1) @ self.hindsight
        # The first axis is now the origin of the forecast, and the last will be the one that looks back.
        sizes, noise = np.nan_to_num(sizes).transpose(1, 0, 2), self.profile.noise
        hindsight = self.hindsight.reshape(*expected.shape[1:], -1)
        growth = np.maximum(ratio(noise, noise.T[:, :, None], 1), 1)
        return [(sizes**power @ hindsight / growth**power).sum(axis=0) for power in POWERS], periods


def _features(backtested: Backtested, profile: Profile) -> tuple[np.ndarray, list[np.ndarray]]:
    """The base of each forecast's error, and the features in the order of PRIOR."""
    tried = profile.level > 0
    level, plain, drift, deseasoned, age = (
        np.where(tried, values, 1)[:, :, None]
        for values in (profile.level, profile.plain, profile.drift, profile.deseasoned, profile.age)
    )
    noise, factors = np.minimum(plain, deseasoned), backtested.factors
    forecast = ratio(backtested.paths, factors, 0).clip(0)
    ahead, wander = np.log1p(np.arange(forecast.shape[2])), np.log(drift / noise)
    # Real sales are never as calm for long as the calmest of histories.
    calm = np.log(np.minimum(level / noise, 100)) - 2
    features = {
        "constant": np.ones(1),
        "ahead": ahead,
        "wander": wander,
        "wander ahead": wander * ahead,
        "season": np.log(plain / noise),
        "height": np.log((np.minimum(forecast / level, 5) + 0.15) / 1.15),
        "calm": calm,
        "calm ahead": calm * ahead,
        "youth": 1 / np.sqrt(age),
        "nothing": forecast == 0,
        "promoted": np.abs(np.log(np.maximum(backtested.uplifts, 0.1))).clip(max=1),
    }
    return tried[:, :, None] * noise * factors, [features[name].astype(np.float32) for name in PRIOR]


def _gamma_regression(
    design: np.ndarray, sizes: np.ndarray, power: int, prior: np.ndarray, start: np.ndarray
) -> np.ndarray:
    """The beta by which `sizes` to the `power` are expected to be exp(design · beta) to that power."""
    inverse = np.linalg.inv(design.T @ design + PRIOR_ERRORS * np.eye(len(prior)))
    coefficients = start.copy()
    for _ in range(5):
        excess = np.minimum(sizes / np.exp(design @ coefficients), LARGEST_DEVIATIONS) ** power - 1
        coefficients += 0.7 * inverse @ (design.T @ excess / power - PRIOR_ERRORS * (coefficients - prior))
    return coefficients
