"""Sales far above their neighbours that no season explains. Fitting ignores them, but stock must not."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from previsa.models.panel.arrays import ages, average, lagged, median, ratio
from previsa.models.panel.periods import Frequency

# A spike is this many robust deviations above what was expected, and this many times as large.
DEVIATIONS = 4.0
TIMES_EXPECTED = 1.5
# One spike may be a typing error: it counts for at most this many times the usual sales, or twice the next.
LONE_SIZE = 5.0
NEIGHBOURS = 3
FEWEST_PERIODS = 12
# The variation in the size of a series' spikes before any is seen, and how many spikes that counts for.
USUAL_VARIATION = 0.3
PRIOR_SPIKES = 2
PRIOR_SERIES = 10


class Spikes(NamedTuple):
    found: np.ndarray  # (series, time)
    chance: np.ndarray  # (series,): of one in any period
    excess: np.ndarray  # (series,): what one adds, over the usual sales
    units: np.ndarray  # (series,): what one added, in units
    variation: np.ndarray  # (series,): the deviation of a spike's whole size, over its mean


def remembered_periods(frequency: Frequency) -> int:
    """Six years of months: spikes are rare, so they are looked for further back than noise is."""
    return int(np.clip(6 * frequency.periods_a_year, 40, 182))


def find_spikes(values: np.ndarray, whole: np.ndarray, season: int) -> Spikes:
    """`values` is (series, time), and NaN where sales are unknown. `whole` series sell whole units."""
    expected = _expected(values, season)
    # In logarithms, so that the upper tail of skewed sales is no spike.
    times = np.log(np.maximum(ratio(values, np.where(expected > 0, expected, np.nan)), 0.01))
    # A normal deviation is 1.4826 median absolute ones. Counts have at least Poisson's.
    poisson = whole[:, None] * ratio(np.ones(1), np.sqrt(expected), 0)
    spread = np.fmax(1.4826 * median(np.abs(times))[:, None], poisson)
    found = (times > np.log(TIMES_EXPECTED)) & (times > DEVIATIONS * spread)
    found &= (ages(times) >= FEWEST_PERIODS)[:, None]
    # A spike lifts the median around it, so its size is measured on what the other periods sold.
    others = _neighbours(np.where(found, np.nan, values))
    count, usual = found.sum(axis=1), average(np.where(found, others, np.nan))
    sizes = ratio(np.where(found, values - expected + others, np.nan), usual[:, None])
    runner_up = np.sort(np.nan_to_num(sizes), axis=1)[:, -2:][:, :1]
    sizes = np.minimum(sizes, np.maximum(2 * runner_up, LONE_SIZE))
    size = average(sizes)
    squares = np.nansum((sizes / size[:, None] - 1) ** 2, axis=1) + PRIOR_SPIKES * USUAL_VARIATION**2
    # The mean of a few sizes is itself unsure.
    variance = squares / (count - 1 + PRIOR_SPIKES) * (1 + ratio(np.ones(1), count, 0))
    # One that fell on a peak of the season could not be told from it.
    periods = (found | (~np.isnan(values) & ~(expected > TIMES_EXPECTED * others))).sum(axis=1)
    excess, units = np.nan_to_num([size - 1, (size - 1) * usual]).clip(0)
    return Spikes(found, ratio(count, periods, 0), excess, units, np.sqrt(variance))


def pooled_chance(
    chance: np.ndarray, periods: np.ndarray, seen: np.ndarray, lengths: np.ndarray
) -> np.ndarray:
    """`chance` drawn towards those `seen` in series with spikes, as far as those differ by luck alone.

    It is the posterior mean under a beta prior that is fitted by moments. No spike seen, none is expected.
    """
    if not len(seen):
        return chance
    usual = seen.mean(dtype=float)
    excess = max(((seen - usual) ** 2 - usual * (1 - usual) / lengths).sum(), 0)
    # Until many series have shown otherwise, true chances vary by as much as their mean.
    variance = (excess + PRIOR_SERIES * usual**2) / (len(seen) + PRIOR_SERIES)
    weight = usual * (1 - usual) / variance
    return np.where(chance > 0, (chance * periods + usual * weight) / (periods + weight), 0)


def _neighbours(values: np.ndarray) -> np.ndarray:
    padded = np.pad(values, ((0, 0), (NEIGHBOURS, NEIGHBOURS)), constant_values=np.nan)
    return median(sliding_window_view(padded, 2 * NEIGHBOURS + 1, axis=1))


def _expected(values: np.ndarray, season: int) -> np.ndarray:
    """The median of each period's neighbours, times how far the same period of other seasons stood out."""
    trend = _neighbours(values)
    index = ratio(values, trend)
    others = np.sort(np.stack([lagged(index, lag * season) for lag in (-3, -2, -1, 1, 2, 3)], axis=2))
    # The lower of two middle values, so that one other spike at this time makes no season.
    middle = np.maximum((~np.isnan(others)).sum(axis=2, keepdims=True) - 1, 0) // 2
    other_seasons = np.take_along_axis(others, middle, axis=2)[:, :, 0]
    # A peak of several periods stands until another season contradicts it.
    beside = np.fmax(np.fmax(lagged(index, 1), lagged(index, -1)), 1)
    return trend * np.where(np.isnan(other_seasons), beside, np.maximum(other_seasons, 1))
