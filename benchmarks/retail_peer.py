"""The peers on retail panels: seasonal naive, and one untuned LightGBM that is told of the drivers."""

import numpy as np
import pandas as pd

from previsa.models.panel import Panel
from previsa.models.panel.arrays import windows

EXAMPLES, TREES = 200_000, 250


def seasonal_naive(panel: Panel, horizon: int, lag: int) -> np.ndarray:
    """A gap is filled from the period before."""
    return pd.DataFrame(panel.observed).ffill(axis=1).to_numpy()[:, np.arange(horizon) % lag - lag]


def one_lightgbm(panel: Panel, horizon: int) -> np.ndarray:
    import lightgbm

    random, sales = np.random.default_rng(0), panel.observed
    count, length = sales.shape
    rows, targets = random.integers(count, size=EXAMPLES), random.integers(horizon + 1, length, EXAMPLES)
    features, unit = _describe(panel, sales, rows, targets - random.integers(horizon, size=EXAMPLES), targets)
    target = panel.observed[rows, targets] / unit
    known = np.isfinite(target)
    options = {"objective": "l1", "verbose": -1, "num_threads": 1}
    trees = lightgbm.train(options, lightgbm.Dataset(features[known], target[known]), TREES)
    rows, step = np.divmod(np.arange(count * horizon), horizon)
    features, unit = _describe(panel, sales, rows, np.full(len(rows), length), length + step)
    return np.nan_to_num(unit * trees.predict(features, num_threads=1)).clip(0).reshape(count, horizon)


def _describe(
    panel: Panel, sales: np.ndarray, rows: np.ndarray, ends: np.ndarray, targets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    def at(values: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return windows(values, rows * (len(values) > 1), columns + 1, 1)[:, 0]

    def recent(values: np.ndarray, periods: int) -> np.ndarray:
        # Through a long gap, the last mean of a whole stretch stands.
        means = pd.DataFrame(values.T).rolling(periods, min_periods=periods // 2).mean()
        return at(means.ffill().to_numpy().T, ends - 1)

    season, year = panel.frequency.season_length, panel.frequency.periods_a_year
    stretches = (7, 14, 56, 182) if season == 7 else (2, 4, 13, 26)
    unit = recent(sales, stretches[2])
    unit[unit == 0] = np.nan
    same = targets - season * ((targets - ends) // season + 1)
    dates = panel.frequency.periods(panel.periods[0], targets.max() + 1)[targets]
    columns = [targets - ends, dates.weekday, dates.day, dates.dayofyear, at(sales, targets - year) / unit]
    columns += [recent(sales, periods) / unit for periods in stretches]
    columns += [at(sales, same - season * back) / unit for back in range(4)]
    for values in (driver.values for driver in panel.drivers):
        now = at(values, targets)
        columns += [now, now / (recent(values, stretches[2]) + 1e-9)]
        columns += [now - at(values, targets + side) for side in (-1, 1)]
    return np.column_stack(columns), unit
