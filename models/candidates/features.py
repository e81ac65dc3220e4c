"""What the pooled models see of a series: its recent past, split into level, season and noise."""

from dataclasses import dataclass

import numpy as np

from previsa.models.panel.arrays import ages, average, ratio, windows

# Raise it when a learner's inputs change their meaning: kept models are then trained again.
FEATURE_VERSION = 1
SEASONS_SEEN = {4: 6, 7: 8, 12: 5, 52: 3}


@dataclass(frozen=True)
class Decomposed:
    """One row a window. Everything but `unit` is in multiples of `unit`."""

    unit: np.ndarray  # (window, 1): mean sales
    past: np.ndarray  # (window, time)
    adjusted: np.ndarray  # (window, time): `past` without its season
    ratios: np.ndarray  # (window, seasons, season): `past` over its trend
    index: np.ndarray  # (window, season): shrunk seasonal factors, the next period's first
    strength: np.ndarray  # (window, 1): the share of the seasonal pattern that is believed
    level: np.ndarray  # (window, 1)
    noise: np.ndarray  # (window, 1)


def decompose(values: np.ndarray, rows: np.ndarray, ends: np.ndarray, season: int) -> Decomposed:
    seasons = SEASONS_SEEN[season]
    past = windows(values, rows, ends, seasons * season)
    unit = average(past[:, -2 * season :])[:, None]
    unit = np.where(unit > 0, unit, 1.0)
    past = (past / unit).astype(np.float32)
    ratios = ((past + 0.02) / (_trend(past, season) + 0.02)).reshape(len(past), seasons, season)
    index, strength = _seasonal_index(ratios)
    factors = np.tile(index, seasons)
    recency = np.where(np.isnan(past), 0, 0.75 ** np.arange(past.shape[1])[::-1])
    level = ratio(np.nansum(recency * past, axis=1), (recency * factors).sum(axis=1), 0)[:, None]
    # Dividing by a factor near zero would blow up the noise of the off-season.
    adjusted = level + (past - level * factors) / np.maximum(factors, 0.5)
    noise = average(np.abs(np.diff(adjusted[:, -max(3 * season, 24) :])))[:, None]
    return Decomposed(unit, past, adjusted, ratios, index, strength, level, np.fmax(noise, 0.005))


def _trend(past: np.ndarray, season: int) -> np.ndarray:
    """A centred moving average over one season, held flat where it would run off either end."""
    length = past.shape[1]
    totals = np.pad(np.nan_to_num(past).cumsum(axis=1), ((0, 0), (1, 0)))
    first = (length - ages(past))[:, None]
    start = np.minimum(np.maximum(np.arange(length) - season // 2, first), length - season)
    sums = np.take_along_axis(totals, start + season, 1) - np.take_along_axis(totals, start, 1)
    return np.maximum(sums, 0) / np.clip(length - first, 1, season)


def _seasonal_index(ratios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mean ratios, shrunk towards 1 by how much of their spread the noise would explain."""
    known = ~np.isnan(ratios)
    recency = known * 0.8 ** np.arange(ratios.shape[1])[::-1, None]
    raw = ratio(np.nansum(recency * ratios, axis=1), recency.sum(axis=1), 1)
    count = known.sum(axis=1)
    spare = np.maximum(count - 1, 0).sum(axis=1)
    within = ratio(np.nansum((ratios - raw[:, None]) ** 2, axis=(1, 2)), spare, np.inf)
    between = ((raw - 1) ** 2 * count).mean(axis=1)
    strength = np.where(spare >= 3, np.clip(1 - ratio(within, between, 1), 0, 1), 0)[:, None]
    index = 1 + strength * (raw - 1)
    return index / index.mean(axis=1, keepdims=True), strength


def training_windows(values: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Rows and ends of at most `most` windows with some past and some future; recent ones are likelier."""
    usable = ((~np.isnan(values)).cumsum(axis=1) >= 6) & ((values > 0).cumsum(axis=1) > 0)
    rows, columns = np.nonzero(usable[:, :-1])
    if len(rows) > most:
        recency = 1 / (values.shape[1] - columns + 60.0)
        keys = np.random.default_rng(0).exponential(size=len(rows)) / recency
        chosen = np.sort(np.argpartition(keys, most)[:most])
        rows, columns = rows[chosen], columns[chosen]
    return rows, columns + 1


def futures(values: np.ndarray, rows: np.ndarray, ends: np.ndarray, horizon: int) -> np.ndarray:
    return windows(values, rows, ends + horizon, horizon)
