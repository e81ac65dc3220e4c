"""From a backtest to the distribution as it stood at each of its origins."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from previsa.models.panel.arrays import ratio
from previsa.models.preparation.silence import RETURN_VARIATION
from previsa.models.uncertainty.backtested import Backtested, sample_rows
from previsa.models.uncertainty.bias import gap_to_usual
from previsa.models.uncertainty.dependence import HIGHEST_CORRELATION
from previsa.models.uncertainty.distribution import Distribution
from previsa.models.uncertainty.error_scale import UNSETTLED_PERIODS, ErrorScale, ScaleFit
from previsa.models.uncertainty.error_shape import ErrorShape
from previsa.models.uncertainty.lessons import Lesson, Lessons, kind_of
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


def present_distribution(backtested: Backtested) -> Distribution:
    return Calibration(backtested, origins=[len(backtested.origins) - 1]).at(-1)


class Calibration:
    def __init__(self, backtested: Backtested, lessons: Lessons | None = None, origins: Sequence[int] = ()):
        """Without `lessons`, it learns them from a sample of its own series, at `origins` or at all."""
        self.backtested, (self._profile, self._marks) = backtested, profile_of(backtested)
        self.lessons = lessons or Lessons.learn(
            *self._sample(self._profile), origins or range(len(backtested.origins))
        )
        self._spread = self.lessons.scale.spread(backtested, self._profile, self._marks)

    @cached_property
    def scales(self) -> np.ndarray:
        """(series, origin, step): the expected root mean squared error of each forecast."""
        return self._with_spikes(self._spread, self._profile)

    def learn_settled_scale(self) -> ErrorScale:
        return ScaleFit(*self._sample(self._settled_profile), UNSETTLED_PERIODS).scale

    def settled_scales(self, learnt: ErrorScale) -> np.ndarray:
        """`scales` without the unsettled periods, for series that are old enough to spare them."""
        profile, scales = self._settled_profile, self.scales
        settled = self._with_spikes(learnt.spread(self.backtested, profile, self._marks), profile)
        spared = (self._profile.age >= 3 * UNSETTLED_PERIODS)[:, :, None] & (settled > 0)
        return np.where(spared, np.clip(settled, scales / SETTLED_FACTOR, scales * SETTLED_FACTOR), scales)

    def at(self, origin: int) -> Distribution:
        """Learnt only from what was known at the `origin`-th origin."""
        backtested, profile = self.backtested, self._profile.take(np.s_[:, origin])
        lesson = self.lessons.by_origin[origin % len(backtested.origins)]
        dependence = lesson.dependence.of(profile, backtested.origins.steps)
        # A silent series that comes back stays.
        dependence.over_steps[~np.isnan(backtested.return_chance[:, origin])] = HIGHEST_CORRELATION
        point = np.nan_to_num(backtested.paths[:, origin]).clip(0)
        marginal = self._marginal(origin, point, lesson)
        mean = marginal.mean()
        return Distribution(backtested.ids, profile.whole > 0, point, mean, mean, marginal, dependence)

    @cached_property
    def _settled_profile(self) -> Profile:
        return lagged_profile(self.backtested, self._profile, UNSETTLED_PERIODS)

    def _sample(self, profile: Profile) -> tuple[Backtested, Profile, np.ndarray]:
        rows = sample_rows(self.backtested.ids, self.backtested.origins)
        return self.backtested.take(rows), profile.take(rows), self._marks[rows]

    def _marginal(self, origin: int, point: np.ndarray, lesson: Lesson) -> Marginal:
        backtested, profile = self.backtested, self._profile.take(np.s_[:, origin, None])
        chance = pooled_chance(profile.spike_chance, profile.age, lesson.spike_chances, lesson.spike_ages)
        spread, factors = self._spread[:, origin].astype(float), backtested.factors[:, origin]
        gap, bias = gap_to_usual(profile.mean * factors, point, spread), lesson.bias[kind_of(profile)]
        mean = point + spread * (bias[..., 0] + bias[..., 1] * gap)
        mean = np.maximum(mean, np.maximum(point / 2, LEAST_MEAN * spread))
        last_level = backtested.return_level[:, origin]
        fall = np.maximum(profile.level * factors - last_level, 0)
        returns = backtested.return_chance[:, origin], last_level + RECOVERED_SHARE * fall
        return _assemble(point, mean, spread, replace(profile, spike_chance=chance), returns, lesson.shape)

    def _with_spikes(self, spread: np.ndarray, profile: Profile) -> np.ndarray:
        scales, spiky = spread.astype(float), np.nonzero(profile.spike_chance)
        profile = profile.take((*spiky, None))
        size = _spike_size(np.nan_to_num(self.backtested.paths[spiky]), profile)
        scales[spiky] = np.sqrt(scales[spiky] ** 2 + profile.spike_chance * size**2)
        return scales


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
