"""Peaks of several months. One is taken for a season until another year contradicts it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from previsa.models.panel.arrays import ages, average, last, median, ratio
from previsa.models.panel.periods import Frequency
from previsa.models.preparation.runs import RunningSums, cells, finest_unit, runs

YEARS_SEARCHED = 3
# The fewest periods in a peak. A shorter one is a spike, and a longer one than this share of a year a level.
FEWEST_PERIODS = {"daily": 28, "weekly": 4, "monthly": 2, "quarterly": 1}
LONGEST_SHARE = 0.5
# A peak's top, over the highest period outside all peaks: it is believed not at all, and wholly.
CONTRASTS = (1.5, 2.2)
# And its height in deviations of the noise. On m5_monthly, about a tenth of a lower peak came again.
DEVIATIONS = (6, 12)
# Another year bears a peak out if it has this share of its excess.
ECHO = 0.3
# A recurring season is sharp if its top is this many times its median. Milder ones are left to the weights.
SHARP = 4.0


@dataclass(frozen=True)
class Peaks:
    standing: np.ndarray  # (series, time) of bool: no other year speaks against it
    contradicted: np.ndarray  # (series, time) of bool: other years were seen, and none had it
    unconfirmed: np.ndarray  # (series, time) of bool: it stands, and has not had its second year in full
    usual_high: np.ndarray  # (series,): where a peak begins
    belief: np.ndarray  # (series,): from 0 to 1, by how far its peaks stand out


def find_peaks(values: np.ndarray, frequency: Frequency) -> Peaks:
    """The peaks that have come and gone. Each row's depend on that row alone."""
    year = frequency.periods_a_year
    recent = values[:, -YEARS_SEARCHED * year :]
    if frequency.days == 1:  # weekdays would break a peak into pieces
        recent = np.maximum(uniform_filter1d(np.nan_to_num(recent), 7, axis=1), 0) + 0 * recent
    base, unit = median(recent), finest_unit(values)
    # In a short history, most changes may be the peak's own.
    noise = np.fmin(
        median(np.abs(np.diff(recent, prepend=np.nan))), 2 * median(np.abs(recent - base[:, None]))
    )
    noise = np.fmax(noise, np.sqrt(unit * np.fmax(base, unit)))
    usual_high = np.maximum(1.5 * base, base + 3 * noise)
    rows, starts, ends = runs(recent > usual_high[:, None])
    lasts = (ends - starts >= FEWEST_PERIODS[frequency.name]) | (ends == recent.shape[1])
    rows, starts, ends = rows[lasts], starts[lasts], ends[lasts]
    run, columns = cells(starts, ends)

    rest, top = np.nan_to_num(recent), np.zeros(len(rows))
    rest[rows[run], columns] = 0
    np.maximum.at(top, run, recent[rows[run], columns])
    contrast = top / np.maximum(rest.max(axis=1), base + 2 * noise)[rows]
    is_peak = (ends < recent.shape[1]) & (ends - starts <= LONGEST_SHARE * year) & (contrast > CONTRASTS[0])

    # Where sales began with a peak, earlier zeros may be from before the launch, and contradict nothing.
    on_sale = np.logical_or.accumulate(values > 0, axis=1)[:, -recent.shape[1] :]
    began = np.zeros(len(values), bool)
    began[rows[is_peak & (starts <= on_sale.argmax(axis=1)[rows] + 1)]] = True
    on_sale |= ~began[:, None] & ~np.isnan(recent)
    excess, known = RunningSums(np.where(on_sale, recent - base[:, None], 0)), RunningSums(on_sale)
    shifts = [year * years for years in (-2, -1, 1, 2)]
    seen, echoes = (
        np.column_stack([sums.between(rows, starts + shift, ends + shift) for shift in shifts])
        for sums in (known, excess)
    )
    compared = (seen == (ends - starts)[:, None]).any(axis=1)
    echoed = (
        echoes > ECHO * excess.between(rows, starts, ends)[:, None] * seen / (ends - starts)[:, None]
    ) & (seen > 0)
    echoed = echoed.any(axis=1)
    # A hump that a product begins with is its launch.
    preceded = starts - (recent.shape[1] - ages(recent))[rows] >= 2
    standing = is_peak & (echoed | (~compared & preceded))
    contradicted = is_peak & compared & ~echoed & (base[rows] > 0) & (contrast > CONTRASTS[1])

    def marked(chosen: np.ndarray) -> np.ndarray:
        marks, inside = np.zeros(values.shape, bool), chosen[run]
        marks[rows[run[inside]], columns[inside] - recent.shape[1]] = True
        return marks

    belief = np.zeros(len(values))
    clear = np.interp(contrast, CONTRASTS, (0, 1)) * np.interp(
        (top - base[rows]) / noise[rows], DEVIATIONS, (0, 1)
    )
    np.maximum.at(belief, rows[standing], clear[standing])
    return Peaks(marked(standing), marked(contradicted), marked(standing & ~compared), usual_high, belief)


def repeat_peak(values: np.ndarray, steps: int, frequency: Frequency) -> tuple[np.ndarray, np.ndarray]:
    """The hypothesis that a peak seen once is a season: its (series,) weight, and (series, step) forecast.

    The quiet periods keep their latest level. The peak is last year's, scaled by what its second year has
    shown so far, and by the root of the quiet periods' growth.
    """
    year, peaks = frequency.periods_a_year, find_peaks(values, frequency)
    weight, paths = np.zeros(len(values)), np.zeros((len(values), steps))
    rows = np.flatnonzero(peaks.unconfirmed.any(axis=1))
    weight[rows] = peaks.belief[rows]
    (earlier, latest), (was_peak, is_peak) = (
        np.split(last(one[rows].astype(float), 2 * year), 2, axis=1) for one in (values, peaks.standing)
    )
    is_peak = is_peak == 1
    # The second peak may have begun a little earlier than the first.
    nearly = maximum_filter1d(was_peak == 1, 2 * max(year // 12, 1) + 1, axis=1)
    was_peak = (was_peak == 1) | (nearly & (latest > peaks.usual_high[rows, None]) & ~is_peak)
    quiet = np.where(is_peak | was_peak, np.nan, latest)
    level = _recent_mean(quiet, 0.5 ** (4 / year))[:, None]
    both = ~np.isnan(quiet + earlier)
    cushion = level * year / 4
    now, then = (np.where(both, one, 0).sum(axis=1, keepdims=True) + cushion for one in (latest, earlier))
    coming = np.where(is_peak, latest - level, 0) * np.sqrt(np.clip(ratio(now, then, 1), 0.5, 2))
    due, sold = (
        np.where(was_peak & ~np.isnan(earlier), one - level, 0).sum(axis=1, keepdims=True)
        for one in (earlier, latest)
    )
    # A peak's first weeks are a small part of it, and say little.
    doubt = 0.15 * (due + coming.sum(axis=1, keepdims=True))
    coming = coming * np.maximum(ratio(sold + doubt, due + doubt, 1), 0)
    ahead = np.where(was_peak, latest, level * _weekdays(quiet, frequency) + coming)
    paths[rows] = np.maximum(ahead, 0)[:, np.arange(steps) % year]
    return weight, paths


def _recent_mean(values: np.ndarray, memory: float) -> np.ndarray:
    recency = ~np.isnan(values) * memory ** np.arange(values.shape[1])[::-1]
    return ratio(np.nansum(recency * values, axis=1), recency.sum(axis=1), 0)


def _weekdays(year: np.ndarray, frequency: Frequency) -> np.ndarray:
    """Each day's weekday factor, from a `year` of days; 1 for longer periods."""
    if frequency.days != 1:
        return np.ones(1)
    means = average(year.reshape(len(year), 52, 7), axis=1)
    return np.tile(np.nan_to_num(ratio(means, average(means)[:, None], 1), nan=1), 52)


def with_quiet_periods(
    forecasts: np.ndarray,
    forecast: Callable[[np.ndarray], np.ndarray],
    values: np.ndarray,
    frequency: Frequency,
) -> np.ndarray:
    """`forecasts`, with the quiet periods of each sharp yearly season forecast again without its peaks.

    An additive model takes a good peak for a rise of the level, and so lifts the quiet periods by more than
    they sell.
    """
    year = frequency.periods_a_year
    years = last(values, YEARS_SEARCHED * year).reshape(len(values), YEARS_SEARCHED, year)
    profile = average(years, axis=1)
    base, top = median(profile), np.nan_to_num(profile).argmax(axis=1)
    tops = years[np.arange(len(values)), :, top]
    recurs = (tops > SHARP * np.maximum(base, 3 * finest_unit(values))[:, None]).sum(axis=1) >= np.maximum(
        ages(tops), 2
    )
    # The trend of a daily series is followed over weeks, and its yearly season taken out beforehand.
    rows = np.flatnonzero(recurs & (base > 0) & (frequency.days != 1))
    if not len(rows):
        return forecasts
    quiet = profile[rows] <= 2 * base[rows, None]
    count = -(-values.shape[1] // year)
    years = last(values[rows], count * year).reshape(len(rows), count, year)
    levels = average(np.where(quiet[:, None], years, np.nan))
    levels = np.where(np.isnan(levels), base[rows, None], levels)
    flat = np.where(quiet[:, None] | np.isnan(years), years, levels[:, :, None])
    again, mended = forecast(flat.reshape(len(rows), -1)[:, -values.shape[1] :]), forecasts.copy()
    mended[rows] = np.where(quiet[:, np.arange(again.shape[1]) % year], again, forecasts[rows])
    return mended
