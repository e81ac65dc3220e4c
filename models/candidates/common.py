"""What the series of a panel have in common: a season, growth, and good and bad times."""

import numpy as np

from previsa.models.panel.arrays import ages, average, median, ratio
from previsa.models.panel.periods import Frequency

# Many series over few years still show only those few years. What they share is believed to last
# not at all under the first number of cycles, and wholly from the second.
CYCLES_TO_TRUST = (4, 9)
GROWTH_CARRIED = 0.6
GROWTH_YEARS = 5


def trust(cycles: float) -> float:
    return float(np.interp(cycles, CYCLES_TO_TRUST, (0, 1)))


def common_season(values: np.ndarray, season: int) -> np.ndarray:
    """(series, season): the mean seasonal pattern of all the other series, the next period first."""
    length = values.shape[1]
    known, smoother = ~np.isnan(values), _moving_average(length, season)
    swings = values - ratio(np.nan_to_num(values) @ smoother, known @ smoother)
    swings[ages(values) < season] = np.nan
    size = np.sqrt(average(swings**2))[:, None]
    swings = np.clip(swings, -3 * size, 3 * size)
    recency = 0.85 ** (np.arange(length)[::-1] / max(season, 12))
    weights = np.nan_to_num(ratio(recency * ~np.isnan(swings), size**2 + median(size.T) ** 2))
    positions = np.eye(season)[np.arange(-length, 0) % season]
    sums, counts = (weights * np.nan_to_num(swings)) @ positions, weights @ positions
    others = counts.sum(axis=0) - counts
    pattern = ratio(sums.sum(axis=0) - sums, np.where(others > 1e-9 * counts, others, 0), 0)
    return pattern - pattern.mean(axis=1, keepdims=True)


def _moving_average(length: int, season: int) -> np.ndarray:
    """(time, time) weights of a centred mean over one season, held flat near either end."""
    half, time = season // 2, np.arange(length)
    distance = np.abs(time[:, None] - np.clip(time, half, max(length - 1 - half, half)))
    return np.clip(season / 2 + 0.5 - distance, 0, 1)


def common_growth(values: np.ndarray, frequency: Frequency) -> float:
    """The typical series' growth in a period, as far as it can be expected to go on."""
    year = frequency.periods_a_year
    believed = GROWTH_CARRIED * trust(ages(values).max() / year)
    if not believed:
        return 0.0
    yearly = average((values[:, year:] - values[:, :-year])[:, -GROWTH_YEARS * year :])
    # A few series are no evidence of anything common.
    return believed * float(median(yearly)) / year * len(values) / (len(values) + 10)


def without_time_effects(
    target: np.ndarray, ends: np.ndarray, steps: np.ndarray, cycles: float
) -> np.ndarray:
    """Training targets less what all series shared at each origin and step, as far as it is not trusted.

    A learner would otherwise recognise the date from its inputs, and repeat what followed it.
    """
    group = ends * (steps.max() + 1) + steps
    shared = np.bincount(group, np.clip(target, -3, 3)) / (np.bincount(group) + 10)
    return target - (1 - trust(cycles)) * shared[group]
