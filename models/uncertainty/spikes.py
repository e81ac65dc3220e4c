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


class Spikes(NamedTuple):
    found: np.ndarray  # (series, time)
    chance: np.ndarray  # (series,): of one in any period
    excess: np.ndarray  # (series,): what one adds, over the usual sales
    variation: np.ndarray  # (series,): the deviation of a spike's whole size, over its mean


def remembered_periods(frequency: Frequency) -> int:
    """Six years of months: spikes are rare, so they are looked for further back than noise is."""
    return int(np.clip(6 * frequency.periods_a_year, 40, 182))


def find_spikes(values: np.ndarray, whole: np.ndarray, season: int) -> Spikes:
    """`values` is (series, time), and NaN where sales are unknown. `whole` series sell whole units."""
    expected = _expected(values, season)
    times = ratio(values, np.where(expected > 0, expected, np.nan))
    # A normal deviation is 1.4826 median absolute ones. Counts have at least Poisson's.
    poisson = whole[:, None] * ratio(np.ones(1), np.sqrt(expected), 0)
    spread = np.fmax(1.4826 * median(np.abs(times - 1))[:, None], poisson)
    found = (times > TIMES_EXPECTED) & (times - 1 > DEVIATIONS * spread)
    found &= (ages(times) >= FEWEST_PERIODS)[:, None]
    count, usual = found.sum(axis=1), average(np.where(found, expected, np.nan))
    sizes = np.where(found, values - expected, np.nan) / usual[:, None] + 1
    runner_up = np.sort(np.nan_to_num(sizes), axis=1)[:, -2:][:, :1]
    sizes = np.minimum(sizes, np.maximum(2 * runner_up, LONE_SIZE))
    size = average(sizes)
    squares = np.nansum((sizes / size[:, None] - 1) ** 2, axis=1) + PRIOR_SPIKES * USUAL_VARIATION**2
    # The mean of a few sizes is itself unsure.
    variance = squares / (count - 1 + PRIOR_SPIKES) * (1 + ratio(np.ones(1), count, 0))
    return Spikes(found, ratio(count, ages(values), 0), np.nan_to_num(size - 1), np.sqrt(variance))


def _expected(values: np.ndarray, season: int) -> np.ndarray:
    """The median of each period's neighbours, times how far the same period of other seasons stood out."""
    padded = np.pad(values, ((0, 0), (NEIGHBOURS, NEIGHBOURS)), constant_values=np.nan)
    trend = median(sliding_window_view(padded, 2 * NEIGHBOURS + 1, axis=1))
    index = ratio(values, trend)
    other_seasons = median(np.stack([lagged(index, lag * season) for lag in (-3, -2, -1, 1, 2, 3)], axis=2))
    # A peak of several periods stands until another season contradicts it.
    beside = np.fmax(np.fmax(lagged(index, 1), lagged(index, -1)), 1)
    return trend * np.where(np.isnan(other_seasons), beside, np.maximum(other_seasons, 1))
