"""Sample sales for tests."""

from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests" / "data"
COSMETICS = ROOT / "previsa" / "data" / "cosmetics_sales.csv"


def seasonal_sales(series=6, months=36, seed=0):
    """Steady seasonal series as unique_id, ds, y, from January 2020."""
    random = np.random.default_rng(seed)
    level = random.uniform(100, 1000, (series, 1))
    season = 1 + 0.3 * np.sin(2 * np.pi * (np.arange(months) / 12 + random.uniform(size=(series, 1))))
    values = np.round(level * (season + 0.08 * random.standard_normal((series, months))))
    return pd.DataFrame(
        {
            "unique_id": np.repeat([f"S{number:03d}" for number in range(series)], months),
            "ds": np.tile(pd.date_range("2020-01-01", periods=months, freq="MS"), series),
            "y": values.ravel(),
        }
    )
