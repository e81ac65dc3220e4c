"""The hypothesis that a young series will follow the season and the launch curve of its groups.

A group is the series that share a value of some attribute. Each older series gives a profile: its seasonal
factors, and its first year's sales over their mean. A young series expects the sum of its groups' mean
profiles, from the coarsest attribute to the finest, each shrunk by its noise (James and Stein 1961):

    sales(t) = level season(t) launch(age at t)
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d
from scipy.special import expit

from previsa.models.panel.arrays import ages, average, last, ratio, windows
from previsa.models.panel.periods import Frequency

YEARS_SEEN = 3
# A series borrows wholly up to the first of these ages in years, and nothing from the second.
BORROWING_YEARS = (0.75, 2.0)
# The older series that lend their seasons and launch curves.
MOST_PEERS = 5000
# A group shows nothing with fewer older members.
FEWEST_PEERS = 2
# The weight in the level of a sale that is a month older than another.
MEMORY = 0.7
SMALLEST_FACTOR = 0.03
# In log odds. A series also shares its group's outages and promotions, which do not come again.
MOST_AGREEMENT = 1.5


def group_numbers(attributes: Mapping[str, np.ndarray], count: int) -> np.ndarray:
    """(series, attribute), the coarsest attribute first; -1 where a series is alone or has no value."""
    columns = []
    for _, labels in sorted(attributes.items()):
        numbers = pd.factorize(labels, sort=True, use_na_sentinel=False)[0]
        columns.append(np.where((labels != "") & (np.bincount(numbers)[numbers] > FEWEST_PEERS), numbers, -1))
    columns = sorted((one for one in columns if one.max() >= 0), key=lambda one: len(np.unique(one)))
    return np.array(columns, int).reshape(-1, count).T


def follow_groups(
    values: np.ndarray, groups: np.ndarray, peers: np.ndarray, steps: int, frequency: Frequency
) -> tuple[np.ndarray, np.ndarray]:
    """The (series,) weight of the hypothesis, and its (series, step) forecast. `peers` marks who may lend."""
    year, age = frequency.periods_a_year, ages(values)
    season, launch, doubt = group_profiles(values, groups, peers, frequency)
    time = np.arange(-2 * year, steps)
    factors = season[:, time % year] * np.take_along_axis(
        launch, np.clip(age[:, None] + time, 0, year - 1), 1
    )
    sales = last(values, 2 * year)
    past = np.where(np.isnan(sales), np.nan, factors[:, : 2 * year])
    recency = MEMORY ** (-time[: 2 * year] * max(12 / year, 0.1))
    level = ratio(np.nansum(recency * sales, axis=1), np.nansum(recency * past, axis=1), 0)

    # The odds start from how much of its members' seasons a group explains, and its own sales move them.
    swing = factors[:, -steps - year :].var(axis=1) / average(factors[:, -steps - year :]) ** 2
    own = np.diff(np.log(sales + 0.1 * average(sales)[:, None] + 1e-12))
    shared = np.diff(np.log(past + 0.1 * average(past)[:, None]))
    flat, followed = (np.nansum(miss**2, axis=1) + 0.02 for miss in (own, own - shared))
    agreement = np.minimum(np.minimum(ages(own), 24) / 2 * np.log(flat / followed), MOST_AGREEMENT)
    odds = 2 * np.log(ratio(swing, doubt, 1) + 1e-9) + agreement
    weight = expit(odds) * np.interp(age / year, BORROWING_YEARS, (1, 0))
    return np.where(level > 0, weight, 0), level[:, None] * factors[:, 2 * year :]


def group_profiles(
    values: np.ndarray, groups: np.ndarray, peers: np.ndarray, frequency: Frequency
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What the other `peers` of its groups say of each series, which need not have sold anything.

    Its (series, period of the year) seasonal factors, the next period's first; its (series, age) launch
    curve over a year; and (series,) the variance that the groups leave unexplained in a member's factors.
    """
    year, age = frequency.periods_a_year, ages(values)
    lending = np.where((peers & (age >= year))[:, None], values, np.nan)
    season, doubt = _from_groups(seasonal_factors(lending, year) - 1, groups)
    season = np.maximum(1 + season, SMALLEST_FACTOR)
    # A series that begins with the panel was launched nobody knows when.
    launched = np.where(age < values.shape[1] - 1, values.shape[1] - age, -year)
    first = windows(lending, np.arange(len(values)), launched + year, year)
    first /= np.take_along_axis(season, (np.arange(year) - age[:, None]) % year, 1)
    launch, _ = _from_groups(np.minimum(ratio(first, average(first)[:, None]), year / 2) - 1, groups)
    return season, np.maximum(1 + launch, SMALLEST_FACTOR), doubt


def seasonal_factors(values: np.ndarray, year: int) -> np.ndarray:
    """(series, period of the year): mean sales over their trend. NaN where that cannot be told from them."""
    recent = last(values, YEARS_SEEN * year)
    length, changes = recent.shape[1], recent[:, year:] - recent[:, :-year]
    growth = np.where(ages(changes) >= year / 4, average(changes) / year, np.nan)[:, None]
    # A yearly moving average, carried on by the growth where it would run off either end.
    means = uniform_filter1d(np.nan_to_num(recent), year, axis=1)
    centres = np.clip(np.arange(length), (length - ages(recent) + year // 2)[:, None], length - year // 2)
    level = np.take_along_axis(means, centres, 1)
    trend = np.maximum(level + growth * (np.arange(length) - centres), level / 3)
    shares = ratio(recent, np.where(level > 1e-9 * np.abs(means).max(axis=1, keepdims=True), trend, 0))
    factors = average(shares.reshape(len(values), YEARS_SEEN, year), axis=1)
    return ratio(factors, average(factors)[:, None])


def _from_groups(profiles: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each series' profile as the others of its groups predict it, and the variance of that guess's error."""
    known = ~np.isnan(profiles).any(axis=1)
    left = np.where(known[:, None], profiles, 0)
    expected, doubt = np.zeros_like(left), np.full(len(left), np.inf)
    for numbers in groups.T:
        members, count = known & (numbers >= 0), numbers.max() + 2
        sums = np.zeros((count, left.shape[1]))
        np.add.at(sums, numbers[members], left[members])
        sizes = np.bincount(numbers[members], minlength=count)
        squares = np.bincount(numbers[members], (left[members] ** 2).mean(axis=1), count)
        between = ratio((sums**2).mean(axis=1), sizes, 0)
        within = np.maximum(ratio(squares - between, sizes - 1, 0), 1e-6)
        # Twice the noise, since among many small groups some stand out by chance.
        believed = np.clip(1 - ratio((1 + 2 / np.maximum(sizes, 1)) * within, between, 1), 0, 1)
        others = sizes[numbers] - members
        shown = others >= FEWEST_PEERS
        mean = ratio(sums[numbers] - members[:, None] * left, others[:, None], 0)
        effect = (shown * believed[numbers])[:, None] * mean
        expected += effect
        left = left - known[:, None] * effect
        doubt = np.where(shown, np.minimum(doubt, within[numbers]), doubt)
    return expected, doubt
