"""Finds one-off peaks and dips, and damps them for fitting."""

import numpy as np

from previsa.models.panel.arrays import ages, average, lagged, last, median, median_of_five, ratio, windows
from previsa.models.panel.periods import Frequency
from previsa.models.preparation.peaks import find_peaks
from previsa.models.preparation.runs import finest_unit

FEWEST_PERIODS = 5
FLAGGED_DEVIATIONS = 5.0
KEPT_DEVIATIONS = 2.5
# With no other year to compare it with, a peak may be a season: it must be this many times the level.
UNCOMPARED_MULTIPLE = 8.0
# A slow mover's sale is an outlier at this many times its next largest.
SPARSE_MULTIPLE = 8.0
# A launch order is this many times what follows it, and fills the shelves within these periods.
LAUNCH_MULTIPLE = 2.5
LAUNCH_PERIODS = {"daily": 7, "weekly": 4, "monthly": 2, "quarterly": 1}


def damp_outliers(values: np.ndarray, sparse: np.ndarray, frequency: Frequency) -> np.ndarray:
    """`values`, which are not negative, with outliers pulled in. `sparse` marks rows with many zeros."""
    peaks = find_peaks(values, frequency)
    damped = np.where(peaks.contradicted, np.minimum(values, peaks.usual_high[:, None]), values)
    damped = damp_launch_orders(damped, frequency)
    return np.where(peaks.standing, values, _damp_spikes(damped, sparse, frequency))


def damp_launch_orders(values: np.ndarray, frequency: Frequency) -> np.ndarray:
    """First sales that tower over those after them, neither fall on at that pace nor recur a year later."""
    most, following = LAUNCH_PERIODS[frequency.name], 7 if frequency.days == 1 else 4
    rows, launch = np.arange(len(values)), values.shape[1] - ages(values)
    first = windows(values, rows, launch + most + following, most + following)
    a_year_on = windows(values, rows, launch + frequency.periods_a_year + most, most)
    damped = values.copy()
    for count in range(1, most + 1):
        order, later = first[:, :count].min(axis=1), first[:, count : count + following]
        drop, level = ratio(order, np.fmax.reduce(later, axis=1)), median(later)
        # With one period to go by, a steep decline looks the same: the drop must be twice as deep.
        next_drop = np.where(np.isnan(later[:, 1]), LAUNCH_MULTIPLE, ratio(later[:, 0], later[:, 1], 1))
        recurs = average(a_year_on[:, :count]) > np.sqrt(order * level)
        enough = (level > 0) & (order >= 20 * finest_unit(values))
        found = np.flatnonzero(enough & (drop > np.maximum(LAUNCH_MULTIPLE, next_drop**2)) & ~recurs)
        damped[found[:, None], launch[found, None] + np.arange(count)] = level[found, None]
    return damped


def _damp_spikes(values: np.ndarray, sparse: np.ndarray, frequency: Frequency) -> np.ndarray:
    if values.shape[1] < FEWEST_PERIODS:
        return values
    level = np.where(sparse[:, None], 0.0, median_of_five(values))
    excess = values - level
    deviation = _deviation(values, level)
    runner_up = np.sort(np.nan_to_num(values), axis=1)[:, -2:-1]
    flagged = np.where(
        sparse[:, None],
        (values > SPARSE_MULTIPLE * runner_up) & ((values > 0).sum(axis=1, keepdims=True) > 3),
        np.abs(excess) > FLAGGED_DEVIATIONS * deviation,
    )
    flagged &= (ages(values) >= FEWEST_PERIODS)[:, None]
    rows = np.flatnonzero(flagged.any(axis=1))
    flagged[rows] &= _one_off(values[rows], level[rows], deviation[rows], frequency)
    bound = np.where(sparse[:, None], 2 * runner_up, level + np.sign(excess) * KEPT_DEVIATIONS * deviation)
    return np.where(flagged, bound, values)


def _deviation(values: np.ndarray, level: np.ndarray) -> np.ndarray:
    """A robust deviation of each period's noise, which grows with the level."""
    change = np.abs(np.diff(values, axis=1))
    in_units = median(change)[:, None]
    as_share = median(ratio(change, level[:, 1:]))[:, None]
    # The floor keeps the ordinary peaks of a season that is mostly zeros from standing out.
    floor = 0.05 * np.fmax(level, median(np.where(values > 0, values, np.nan))[:, None])
    return np.fmax(np.fmax(in_units, as_share * level), floor)


def _one_off(
    values: np.ndarray, level: np.ndarray, deviation: np.ndarray, frequency: Frequency
) -> np.ndarray:
    """Whether nothing like each period's excess happened at the same time of another year or week."""
    excess = values - level
    recurs, compared = np.zeros(excess.shape, bool), np.zeros(excess.shape, bool)
    size, direction = np.minimum(np.abs(excess), 10 * np.fmax(level, deviation)), np.sign(excess)

    def is_like(echo: np.ndarray) -> np.ndarray:
        newest = np.s_[:, -echo.shape[1] :]
        return (echo * direction[newest] > 0.3 * size[newest]) & (np.abs(echo) > 0.1 * np.abs(excess[newest]))

    for lag in _echo_lags(frequency):
        for echo in (lagged(excess, lag), lagged(excess, -lag)):
            recurs |= is_like(echo)
            compared |= ~np.isnan(echo)
        # The last periods have neighbours on one side only, and so must their echoes: a season's first
        # month stands out from the months before it, but not from those around it.
        then = last(values, lag + 4)[:, :4]
        recurs[:, -2:] |= is_like(then[:, 2:] - (then[:, :2] + then[:, 1:3]) / 2)
    return ~recurs & (compared | (excess > (UNCOMPARED_MULTIPLE - 1) * level))


def _echo_lags(frequency: Frequency) -> list[int]:
    """Holidays drift across weeks and weekdays, so neighbouring lags count there."""
    if frequency.months:
        return [frequency.season_length * years for years in (1, 2)]
    return [51, 52, 53, 104, 105] if frequency.days == 7 else [7, 14, 364, 365, 366, 371]
