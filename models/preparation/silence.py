"""Runs of zeros: which are too long to be chance, and whether a silent product will sell again.

A run of d zeros is either chance, with probability idle ** d, or a stop: an outage or an end. `idle` is
how often the series' other sales were followed by a zero, and a stop's odds are

    STOP_RATE lasting(d) / idle ** d

where lasting(d) is the share of stops that last d periods or more: a life table, which the panel's own stops
update. Zeros that come at the same time of each year are a season, and no stop.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from previsa.models.panel.arrays import ages, average, last, median, ratio
from previsa.models.panel.periods import Frequency
from previsa.models.preparation.peaks import find_peaks
from previsa.models.preparation.runs import RunningSums, cells, finest_unit, runs

# Of the products on sale in a month, the share that sell nothing in the next (m5_monthly, 2011 to 2014).
STOP_RATE = 0.03
# Of those stops, the share that last so many months or more, from the same data.
LASTING_MONTHS = (1, 2, 3, 4, 6, 9, 12, 18, 30, 120)
LASTING_SHARE = (1.0, 0.69, 0.41, 0.29, 0.17, 0.105, 0.042, 0.019, 0.008, 0.004)
# m5_monthly holds only products that were still listed in 2016, so this share of ends is a judgement.
FOR_GOOD = 0.3
# The returns of a panel's own, at a length of silence, at which they are half believed.
PRIOR_RETURNS = 2.0
# Of the products that came back, the share that were on sale in a later month.
STAYING = 0.9
# The deviation of their sales, as a share of their earlier level.
RETURN_VARIATION = 0.7
# A series that is idle more often than this is a slow mover, whose zeros are its demand.
MOST_IDLE = 0.25
# So is one with smaller sales than this. On carparts, filling in their gaps forecasts far too much.
FEWEST_UNITS = 6
# Beside a stop, a period under this share of the level was only partly on sale.
PART_PERIOD = 0.6
# The periods that measure a level, by frequency.
LEVEL_PERIODS = {"daily": 14, "weekly": 4, "monthly": 3, "quarterly": 2}


class Returns(NamedTuple):
    """What silent series may sell: nothing, or with `chance` about `level`. NaN for the other series."""

    chance: np.ndarray
    level: np.ndarray


@dataclass(frozen=True)
class Silences:
    """Every run of zeros that follows a sale; each field is (run,)."""

    rows: np.ndarray
    starts: np.ndarray
    lengths: np.ndarray
    ongoing: np.ndarray  # it reaches the last period
    stopped: np.ndarray  # it is more likely a stop than chance or a season
    noticed: np.ndarray  # about the length at which it first was
    before: np.ndarray  # the size of a sale when it began
    after: np.ndarray  # and when it had ended; `before` if it has not


def find_silences(values: np.ndarray, frequency: Frequency) -> Silences:
    """`values` are not negative. Each row's runs depend on that row alone."""
    with_zeros = np.flatnonzero((values == 0).any(axis=1))
    values = values[with_zeros]
    sold, block = values > 0, LEVEL_PERIODS[frequency.name]
    rows, starts, ends = runs((values == 0) & np.logical_or.accumulate(sold, axis=1))
    lengths, ongoing = ends - starts, ends == values.shape[1]
    totals, counts = RunningSums(values), RunningSums(sold)

    def size(first: np.ndarray, count: int) -> np.ndarray:
        return ratio(totals.between(rows, first, first + count), counts.between(rows, first, first + count))

    blocks = np.column_stack([size(starts - back * block, block) for back in (1, 2, 3)])
    # After a steady fall the next sale was due to be smaller still, and zeros are no surprise.
    fall = np.nan_to_num(np.diff(blocks)).min(axis=1)
    due = blocks[:, 0] - np.maximum(fall, 0) * (block + 1) / (2 * block)
    before = np.where(
        fall > 0.7 * blocks[:, 0], np.maximum(due, values[rows, starts - 1] / 4), median(blocks)
    )
    after = size(ends + 1, 2 * block)  # the first period back is seldom a whole one
    after = np.where(np.isnan(after), before, after)

    sales, units = sold.sum(axis=1)[rows], np.maximum(before, after) / _counting_unit(values)[rows]
    stopped, noticed = _too_long(rows, lengths, sales, units, frequency)
    # A few orders far apart are no steady seller with an outage between them.
    stopped &= (sales >= 3) & (ongoing | (lengths <= sales))
    # The share of the other years in which the same periods sold next to nothing.
    year = frequency.periods_a_year
    shifts = [year * years for years in (-2, -1, 1, 2)]
    seen, then = (
        np.column_stack([sums.between(rows, starts + shift, ends + shift) for shift in shifts])
        for sums in (RunningSums(~np.isnan(values)), totals)
    )
    quiet = average(np.where(2 * seen >= lengths[:, None], then < 0.15 * before[:, None] * seen, np.nan))
    seasonal = np.where(np.isnan(quiet), (sales < 2 * lengths) & ~ongoing, quiet > 0.5) & (lengths < year)
    # A product that has sold in one peak only, out of nothing, is between two seasons.
    doubted = np.flatnonzero(stopped & ongoing & (lengths < year))
    peaks = find_peaks(values[rows[doubted]], frequency)
    in_peaks = (values[rows[doubted]] * peaks.standing > 0).sum(axis=1) >= 0.7 * sales[doubted]
    seasonal[doubted] |= in_peaks & (peaks.belief > 0.5)
    return Silences(with_zeros[rows], starts, lengths, ongoing, stopped & ~seasonal, noticed, before, after)


def _counting_unit(values: np.ndarray) -> np.ndarray:
    """(series,): the unit in which sales vary as counts do, since effects make fractions of whole ones."""
    sales = np.where(values > 0, values, np.nan)
    dispersion = average((sales - average(sales)[:, None]) ** 2 / sales)
    return np.fmax(finest_unit(values), np.minimum(dispersion, np.fmin.reduce(sales, axis=1, initial=1.0)))


def _too_long(
    rows: np.ndarray, lengths: np.ndarray, sales: np.ndarray, units: np.ndarray, frequency: Frequency
) -> tuple[np.ndarray, np.ndarray]:
    """Whether each run is too long for chance, and from what length. Its series had `sales` of `units`."""

    def of_the_others(by_run: np.ndarray) -> np.ndarray:
        return np.bincount(rows, by_run)[rows] - by_run

    # A negative binomial's chance of a zero, which the series' own record outweighs after a few sales.
    by_size = (1 + units / 3) ** -3
    rate = STOP_RATE * min(12 / frequency.periods_a_year, 1) * lasting(lengths, frequency)
    steady = (of_the_others(np.ones(len(rows))) + 4 * by_size) / (sales + 4) < MOST_IDLE
    steady &= (units >= FEWEST_UNITS) & (of_the_others(lengths) < sales)
    stopped = np.zeros(len(rows), bool)
    # The second time, the stops that were found no longer count as chance.
    for _ in range(2):
        idle = np.maximum((of_the_others(1.0 - stopped) + 4 * by_size + 0.1) / (sales + 4), by_size / 2)
        noticed = np.log(rate) // np.log(np.minimum(idle, MOST_IDLE)) + 1
        stopped = steady & (lengths >= noticed)
    return stopped, noticed.astype(int)


def fill_stops(
    values: np.ndarray, silences: Silences, chosen: np.ndarray, frequency: Frequency
) -> np.ndarray:
    """`values` with the `chosen` runs, and the part periods beside them, as if they had been on sale."""
    season, filled = frequency.season_length, values.copy()
    rows, starts = silences.rows[chosen], silences.starts[chosen]
    ends = starts + silences.lengths[chosen]
    run, columns = cells(starts, ends)
    filled[rows[run], columns] = np.nan
    touched, place = np.unique(rows, return_inverse=True)
    index = _seasonal_index(filled[touched], season)[place]

    def out_of_its_season(level: np.ndarray, measured: np.ndarray) -> np.ndarray:
        factors = np.take_along_axis(index, measured % season, axis=1)
        return level / np.fmax(average(np.where(factors > 0.1, factors, np.nan)), 0.2)

    span = np.arange(2 * LEVEL_PERIODS[frequency.name])
    before = out_of_its_season(silences.before[chosen], starts[:, None] - 1 - span)
    after = out_of_its_season(silences.after[chosen], ends[:, None] + span)
    after = np.where(silences.ongoing[chosen], before, after)
    through = (columns - starts[run] + 0.5) / (ends - starts)[run]
    level = before[run] + (after - before)[run] * through
    filled[rows[run], columns] = level * index[run, columns % season]
    for edge, level in ((starts - 1, before), (np.minimum(ends, values.shape[1] - 1), after)):
        usual = level * index[np.arange(len(rows)), edge % season]
        partial = values[rows, edge] < PART_PERIOD * usual
        filled[rows[partial], edge[partial]] = usual[partial]
    return np.minimum(filled, np.fmax.reduce(values, axis=1, keepdims=True))


def _seasonal_index(values: np.ndarray, season: int) -> np.ndarray:
    """(series, season), from the first column on: mean sales by position, shrunk by their noise."""
    padded = np.pad(values, ((0, 0), (0, -values.shape[1] % season)), constant_values=np.nan)
    seasons = padded.reshape(len(values), padded.shape[1] // season, season)
    shares = ratio(seasons, average(seasons)[:, :, None])
    mean, count = average(shares, axis=1), (~np.isnan(shares)).sum(axis=1)
    spare = np.maximum(count - 1, 0).sum(axis=1)
    noise = ratio(np.nansum((shares - mean[:, None]) ** 2, axis=(1, 2)), spare, np.inf)
    believed = np.clip(1 - ratio(noise, average((mean - 1) ** 2 * count), 1), 0, 1)
    return 1 + believed[:, None] * np.nan_to_num(mean - 1)


def lasting(periods: np.ndarray, frequency: Frequency) -> np.ndarray:
    """How many stops last `periods` or more, for each that lasts a month. Short ones are common."""
    months = periods * 12 / frequency.periods_a_year
    outages = np.exp(np.interp(np.log(months), np.log(LASTING_MONTHS), np.log(LASTING_SHARE)))
    return np.where(months < 1, 1 / months, FOR_GOOD + (1 - FOR_GOOD) * outages)


def stop_discount(values: np.ndarray, silences: Silences, steps: int, frequency: Frequency) -> np.ndarray:
    """(series, step): the share by which the risk of a stop lowers the median of a series that is on sale.

    `values` have their outages filled in, so candidates forecast them as if there would be none. The risk is
    the share of its last two years that a series was stopped, shrunk towards that of all the series.
    """
    year, stopped = frequency.periods_a_year, silences.stopped & ~silences.ongoing
    recent = last(values, 2 * year)
    ends = (silences.starts + silences.lengths)[stopped]
    lost = np.clip(ends - (values.shape[1] - 2 * year), 0, silences.lengths[stopped])
    lost, periods = np.bincount(silences.rows[stopped], lost, len(values)), ages(recent)
    risk = (lost + 1.5 * year * lost.sum() / (periods.sum() + 10 * year)) / (periods + 1.5 * year)
    # A few zeros move the median of steady sales little, and that of noisy ones as far as the mean.
    variation = ratio(average(np.abs(np.diff(recent))), average(recent), 0)
    months = np.arange(1, steps + 1) * 12 / year
    return np.nan_to_num(risk * np.minimum(2.5 * variation, 1))[:, None] * (1 - 0.6**months)


def median_share(chance: np.ndarray) -> np.ndarray:
    """The median of a silent series' sales, as a share of its level: none unless a return is likely."""
    shape = RETURN_VARIATION**-2
    return gammaincinv(shape, np.maximum(1 - 0.5 / np.maximum(chance, 0.5), 0)) / shape


def return_chance(silences: Silences, chosen: np.ndarray, steps: int, frequency: Frequency) -> np.ndarray:
    """(run, step): the chance that the series of each `chosen` run, which is ongoing, is on sale.

    The life table's hazard of a return is scaled, for each band of lengths, by the returns that `silences`
    had over those that the table expects.
    """
    silent_for = silences.lengths[chosen]
    lengths, ended = silences.lengths[silences.stopped], ~silences.ongoing[silences.stopped]
    duration = np.arange(1, max(silent_for.max(initial=0), lengths.max(initial=0)) + steps + 1)
    hazard = 1 - lasting(duration + 1, frequency) / lasting(duration, frequency)
    # A run counts from when it was noticed. An ongoing one has not yet had the chance to end at its length.
    entered, left = (
        np.bincount(at, minlength=len(duration) + 2)
        for at in (silences.noticed[silences.stopped], lengths + ended)
    )
    at_risk = np.cumsum(entered - left)[1 : len(duration) + 1]
    returns = np.bincount(lengths[ended], minlength=len(duration) + 1)[1:]
    band = np.round(2 * np.log2(duration)).astype(int)
    excess = (np.bincount(band, returns) + PRIOR_RETURNS) / (
        np.bincount(band, at_risk * hazard) + PRIOR_RETURNS
    )
    hazard = np.minimum(hazard * excess[band], 0.95)
    return STAYING * (1 - np.cumprod(1 - hazard[silent_for[:, None] - 1 + np.arange(steps)], axis=1))
