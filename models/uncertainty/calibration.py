"""From a backtest to the distribution as it stood at each of its origins."""

from functools import cached_property

import numpy as np

from previsa.models.drivers.demand import Demand
from previsa.models.panel import Panel
from previsa.models.panel.arrays import ratio
from previsa.models.panel.origins import Origins
from previsa.models.preparation.silence import RETURN_VARIATION
from previsa.models.uncertainty.backtested import Backtested
from previsa.models.uncertainty.dependence import HIGHEST_CORRELATION, Dependence
from previsa.models.uncertainty.distribution import Distribution
from previsa.models.uncertainty.error_scale import UNSETTLED_PERIODS, ErrorScale
from previsa.models.uncertainty.marginal import LARGEST_COUNT, Marginal
from previsa.models.uncertainty.profile import Profile
from previsa.models.uncertainty.shapes import ErrorShape

# Beyond this factor the noise itself has changed, and the old scale would raise an alarm every period.
SETTLED_FACTOR = 1.5
LARGEST_VARIATION = 1.5


def calibrate(panel: Panel, origins: Origins, paths: np.ndarray) -> "Calibration":
    """For (series, origin, step) forecasts of a panel that has no drivers."""
    return Calibration(Backtested.of(Demand(panel, origins, with_calendar=False), paths))


class Calibration:
    def __init__(self, backtested: Backtested):
        self.backtested, self._fitted = backtested, ErrorScale(backtested)

    @cached_property
    def scales(self) -> np.ndarray:
        """(series, origin, step): the expected root mean squared error of each forecast."""
        return _with_spikes(self._fitted)

    def settled_scales(self) -> np.ndarray:
        """`scales` without the unsettled periods, for series that are old enough to spare them."""
        settled = _with_spikes(ErrorScale(self.backtested, UNSETTLED_PERIODS))
        spared = (self._fitted.profile.age >= 3 * UNSETTLED_PERIODS)[:, :, None] & (settled > 0)
        scales = self.scales
        return np.where(spared, np.clip(settled, scales / SETTLED_FACTOR, scales * SETTLED_FACTOR), scales)

    @cached_property
    def means(self) -> np.ndarray:
        """(series, origin, step): the expected sales; NaN before a launch."""
        means = np.stack([self.at(origin).mean for origin in range(len(self.backtested.origins))], axis=1)
        return np.where(np.isnan(self.backtested.paths), np.nan, means)

    def at(self, origin: int, rows: np.ndarray | slice = np.s_[:]) -> Distribution:
        """Of `rows`, learnt only from what was known at the `origin`-th origin."""
        backtested, sample = self.backtested.take(rows), self._fitted.sample
        profile, spread = self._fitted.profile.take((rows, origin)), self._fitted.sample_spread(origin)
        evidence = np.broadcast_to(backtested.evidence(origin), spread.shape)
        errors = np.where((evidence > 0) & (spread > 0), sample.errors, np.nan)
        shaped = ~np.isnan(errors) & ~(sample.profile.counted | sample.profile.sparse)[:, :, None]
        shape = ErrorShape.learn(
            *(one[shaped] for one in (sample.backtested.paths, spread, errors, evidence))
        )
        dependence = Dependence.learn(ratio(errors, spread), evidence, sample.profile, profile)
        # A silent series that comes back stays.
        dependence.over_steps[~np.isnan(backtested.return_chance[:, origin])] = HIGHEST_CORRELATION
        point = np.nan_to_num(backtested.paths[:, origin]).clip(0)
        spread = self._fitted.spread[rows, origin].astype(float)
        marginal = _marginal(backtested, origin, spread, profile.take(np.s_[:, None]), shape)
        return Distribution.of(backtested.ids, profile.whole > 0, point, marginal, dependence)


def _marginal(
    backtested: Backtested, origin: int, spread: np.ndarray, profile: Profile, shape: ErrorShape
) -> Marginal:
    point = np.nan_to_num(backtested.paths[:, origin]).clip(0)
    silent = ~np.isnan(backtested.return_chance[:, origin])
    counted = profile.counted & (point < LARGEST_COUNT) & ~silent
    lumpy = profile.sparse & (point > 0) & ~counted & ~silent
    kinds, (lump_chance, lump_size, lump_variation) = [counted, silent, lumpy], _lumps(point, spread, profile)
    chance = np.select(kinds, [0, backtested.return_chance[:, origin], lump_chance], profile.spike_chance)
    size = np.select(
        kinds, [0, backtested.return_level[:, origin], lump_size], point + _spike_size(point, profile)
    )
    variation = np.select(kinds, [0, RETURN_VARIATION, lump_variation], profile.spike_variation)
    usual = ~(silent | lumpy)
    variation = np.minimum(variation, LARGEST_VARIATION)
    return Marginal(counted, point * usual, spread * usual, chance * (size > 0), size, variation, shape)


def _lumps(mean: np.ndarray, spread: np.ndarray, profile: Profile) -> tuple[np.ndarray, ...]:
    """The chance, size and variation of an order, which give the mean and the spread that are expected."""
    squares = 1 + ratio(spread, mean, 0) ** 2
    chance = np.minimum((1 + np.maximum(profile.size_variation, 0.1) ** 2) / squares, 1)
    return chance, mean / chance, np.sqrt(np.maximum(chance * squares - 1, 0))


def _spike_size(forecast: np.ndarray, profile: Profile) -> np.ndarray:
    """What a spike adds. It shrinks with the forecast, but a high season does not multiply it."""
    return profile.spike_excess * np.minimum(forecast, profile.level)


def _with_spikes(fitted: ErrorScale) -> np.ndarray:
    scales = fitted.spread.astype(float)
    spiky = np.nonzero(fitted.profile.spike_chance)
    profile = fitted.profile.take(spiky).take(np.s_[:, None])
    size = _spike_size(np.nan_to_num(fitted.backtested.paths[spiky]), profile)
    scales[spiky] = np.sqrt(scales[spiky] ** 2 + profile.spike_chance * size**2)
    return scales
