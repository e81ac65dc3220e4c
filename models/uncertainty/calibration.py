"""From a backtest to the distribution as it stood at each of its origins."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from previsa.models.drivers.demand import Demand
from previsa.models.panel import Panel
from previsa.models.panel.arrays import ratio
from previsa.models.panel.origins import Origins
from previsa.models.preparation.silence import RETURN_VARIATION
from previsa.models.uncertainty.backtested import Backtested
from previsa.models.uncertainty.bias import gap_to_usual, learn_bias
from previsa.models.uncertainty.dependence import HIGHEST_CORRELATION, Dependence
from previsa.models.uncertainty.distribution import Distribution
from previsa.models.uncertainty.error_scale import UNSETTLED_PERIODS, ErrorScale
from previsa.models.uncertainty.error_shape import LARGEST_SCORE, ErrorShape
from previsa.models.uncertainty.marginal import LARGEST_COUNT, Marginal
from previsa.models.uncertainty.profile import Profile, lagged_profile, profile_of
from previsa.models.uncertainty.spikes import pooled_chance

# Beyond this factor the noise itself has changed, and the old scale would raise an alarm every period.
SETTLED_FACTOR = 1.5
# A slow mover's mean is at least half its forecast, and this share of its spread.
LEAST_MEAN = 0.05
# Coming spikes add at most this many times the units that past ones did.
SPIKE_GROWTH = 1.25
# Sales often dwindle before a stop. A return makes up this share of that fall from the usual level.
RECOVERED_SHARE = 0.5
# However wide the spread, the mean order is at most this many times the past ones, or twice the mean sales.
LARGEST_LUMP = 1.2
# The bounds of a burst's deviation over its mean. Above them the cube that stands for a gamma fails.
VARIATIONS = (0.1, 1.2)


def calibrate(panel: Panel, origins: Origins, paths: np.ndarray) -> "Calibration":
    """For (series, origin, step) forecasts of a panel that has no drivers."""
    return Calibration(Backtested.of(Demand(panel, origins, with_calendar=False), paths))


class Calibration:
    def __init__(self, backtested: Backtested):
        self.backtested, self._fitted = backtested, ErrorScale(backtested, *profile_of(backtested))

    @cached_property
    def scales(self) -> np.ndarray:
        """(series, origin, step): the expected root mean squared error of each forecast."""
        return _with_spikes(self._fitted)

    def settled_scales(self) -> np.ndarray:
        """`scales` without the unsettled periods, for series that are old enough to spare them."""
        profile = lagged_profile(self.backtested, self._fitted.profile, UNSETTLED_PERIODS)
        settled = _with_spikes(ErrorScale(self.backtested, profile, self._fitted.marks, UNSETTLED_PERIODS))
        spared = (self._fitted.profile.age >= 3 * UNSETTLED_PERIODS)[:, :, None] & (settled > 0)
        scales = self.scales
        return np.where(spared, np.clip(settled, scales / SETTLED_FACTOR, scales * SETTLED_FACTOR), scales)

    @cached_property
    def means(self) -> np.ndarray:
        """(series, origin, step): the expected sales; NaN before a launch."""
        origins = range(len(self.backtested.origins))
        means = np.stack([self._marginal(origin, np.s_[:]).mean() for origin in origins], axis=1)
        return np.where(np.isnan(self.backtested.paths), np.nan, means)

    def at(self, origin: int, rows: np.ndarray | slice = np.s_[:]) -> Distribution:
        """Of `rows`, learnt only from what was known at the `origin`-th origin."""
        backtested, profile = self.backtested, self._fitted.profile.take((rows, origin))
        scores, _, evidence = self._sample_errors(origin)
        dependence = Dependence.learn(scores, evidence, self._fitted.sample.profile, profile)
        # A silent series that comes back stays.
        dependence.over_steps[~np.isnan(backtested.return_chance[rows, origin])] = HIGHEST_CORRELATION
        point, marginal = np.nan_to_num(backtested.paths[rows, origin]).clip(0), self._marginal(origin, rows)
        mean = marginal.mean()
        return Distribution(backtested.ids[rows], profile.whole > 0, point, mean, mean, marginal, dependence)

    def _sample_errors(self, origin: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The errors known at an origin over their spread, that spread, and the evidence of each."""
        spread = self._fitted.sample_spread(origin)
        evidence = np.broadcast_to(self.backtested.evidence(origin), spread.shape)
        scores = ratio(np.where(evidence > 0, self._fitted.sample.errors, np.nan), spread)
        return scores.clip(-LARGEST_SCORE, LARGEST_SCORE), spread, evidence

    def _learn(self, origin: int) -> tuple[ErrorShape, np.ndarray]:
        """The shapes, and (kind, 2) coefficients of the bias."""
        sample, (scores, spread, evidence) = self._fitted.sample, self._sample_errors(origin)
        profile, paths = sample.profile.take(np.s_[:, :, None]), sample.backtested.paths
        kinds = [~np.isnan(scores) & (_kind(profile) == kind) for kind in range(4)]
        spiky = np.broadcast_to(profile.spike_chance > 0, scores.shape)
        usual = profile.mean * sample.backtested.factors
        shape = ErrorShape.learn(*(one[kinds[0]] for one in (paths, spread, spiky, scores, evidence, usual)))
        cases = scores, gap_to_usual(usual, paths, spread), spread, evidence
        return shape, np.array([learn_bias(*(one[members] for one in cases)) for members in kinds])

    def _marginal(self, origin: int, rows: np.ndarray | slice) -> Marginal:
        backtested, (shape, bias) = self.backtested, self._learn(origin)
        profile = self._fitted.profile.take((rows, origin, None))
        peers = self._fitted.sample.profile.take(np.s_[:, origin])
        chance = pooled_chance(profile.spike_chance, profile.age, peers.spike_chance, peers.age)
        point = np.nan_to_num(backtested.paths[rows, origin]).clip(0)
        spread = self._fitted.spread[rows, origin].astype(float)
        gap = gap_to_usual(profile.mean * backtested.factors[rows, origin], point, spread)
        mean = point + spread * (bias[_kind(profile), 0] + bias[_kind(profile), 1] * gap)
        mean = np.maximum(mean, np.maximum(point / 2, LEAST_MEAN * spread))
        last_level = backtested.return_level[rows, origin]
        fall = np.maximum(profile.level * backtested.factors[rows, origin] - last_level, 0)
        returns = backtested.return_chance[rows, origin], last_level + RECOVERED_SHARE * fall
        return _assemble(point, mean, spread, replace(profile, spike_chance=chance), returns, shape)


def _kind(profile: Profile) -> np.ndarray:
    """0 for the series whose errors have a learnt shape. Those of the three other kinds have only a mean."""
    return profile.counted + 2 * profile.sparse


def _assemble(
    point: np.ndarray,
    mean: np.ndarray,
    spread: np.ndarray,
    profile: Profile,
    returns: tuple[np.ndarray, np.ndarray],
    shape: ErrorShape,
) -> Marginal:
    """From (series, step) arrays. `mean` is what a slow mover is expected to sell."""
    silent = ~np.isnan(returns[0])
    counted = profile.counted & (mean < LARGEST_COUNT) & ~silent
    # A standing order is steadier than any count, whose variance is at least its mean.
    counted &= profile.sparse | (spread**2 > point / 2)
    lumpy = profile.sparse & (mean > 0) & ~counted & ~silent
    centre = np.where(counted | lumpy, mean, point)
    # A count has no bursts, so its spikes are part of its mean and variance.
    spike = _spike_size(point, profile)
    centre = centre + counted * profile.spike_chance * spike
    spread = np.sqrt(spread**2 + counted * profile.spike_chance * spike**2)
    kinds, lumps = [counted, silent, lumpy], _lumps(centre, spread, profile)
    chance = np.select(kinds, [0, returns[0], lumps[0]], profile.spike_chance)
    size = np.select(kinds, [0, returns[1], lumps[1]], point + spike)
    variation = np.select(kinds, [0, RETURN_VARIATION, lumps[2]], profile.spike_variation).clip(*VARIATIONS)
    usual = ~(silent | lumpy)
    return Marginal(counted, centre * usual, spread * usual, chance * (size > 0), size, variation, shape)


def _lumps(mean: np.ndarray, spread: np.ndarray, profile: Profile) -> tuple[np.ndarray, ...]:
    """The chance, size and variation of an order, which give the mean and the spread that are expected."""
    of_sizes = 1 + profile.size_variation.clip(*VARIATIONS) ** 2
    largest = np.maximum(ratio(LARGEST_LUMP * profile.size, mean, 1), 2)
    squares = np.minimum(1 + ratio(spread, mean, 0) ** 2, of_sizes * largest)
    chance = np.minimum(of_sizes / squares, 1)
    return chance, mean / chance, np.sqrt(np.maximum(chance * squares - 1, 0))


def _spike_size(forecast: np.ndarray, profile: Profile) -> np.ndarray:
    """What a spike adds. It shrinks with the forecast, but a peak or a new level does not multiply it."""
    return np.minimum(profile.spike_excess * forecast, SPIKE_GROWTH * profile.spike_units)


def _with_spikes(fitted: ErrorScale) -> np.ndarray:
    scales = fitted.spread.astype(float)
    spiky = np.nonzero(fitted.profile.spike_chance)
    profile = fitted.profile.take((*spiky, None))
    size = _spike_size(np.nan_to_num(fitted.backtested.paths[spiky]), profile)
    scales[spiky] = np.sqrt(scales[spiky] ** 2 + profile.spike_chance * size**2)
    return scales
