"""Every forecast that was published, and how it turned out.

Each one is in the accuracy table once it has met its sales, and among the pending until then.
"""

import numpy as np
import pandas as pd

from previsa.models.panel import Panel
from previsa.models.panel.intervals import INTERVALS
from previsa.models.panel.long_table import LongTable, Table, as_long, id_ranges, sums_by_period

ISSUED_COLUMNS = {
    "unique_id": "object",
    "origin": "datetime64[ns]",
    "ds": "datetime64[ns]",
    "step": "int64",
    **dict.fromkeys(["forecast", *INTERVALS, "statistical", "naive", "seasonal_naive", "mean"], "float64"),
}
# Those that a run's `forecasts` lack.
BASELINE_COLUMNS = ["origin", "step", "naive", "seasonal_naive"]
_ACCURACY_COLUMNS = list(dict.fromkeys(["unique_id", "ds", "step", "y", "forecast", *ISSUED_COLUMNS]))
MEASURES = ["wape", "wape_seasonal_naive", "bias", "coverage_80", "coverage_95"]
_ROWS_AT_ONCE = 250_000


def nothing_issued() -> pd.DataFrame:
    return pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in ISSUED_COLUMNS.items()})


def nothing_scored() -> pd.DataFrame:
    return nothing_issued().assign(y=np.zeros(0))[_ACCURACY_COLUMNS]


def baselines(panel: Panel, horizon: int) -> LongTable:
    """unique_id, ds and BASELINE_COLUMNS, by series and period as a run's forecasts are."""
    season = panel.frequency.season_length

    def of(rows: slice) -> pd.DataFrame:
        history = np.maximum(panel.values[rows, -season:], 0)
        last_season = np.pad(history, ((0, 0), (season, 0)), constant_values=np.nan)[:, -season:]
        seasonal = last_season[:, np.arange(horizon) % season]
        columns = {
            "unique_id": panel.ids[rows].repeat(horizon),
            "ds": np.tile(panel.future(horizon), len(history)),
            "origin": panel.origin,
            "step": np.tile(np.arange(1, horizon + 1), len(history)),
            "naive": np.repeat(history[:, -1], horizon),
            "seasonal_naive": np.where(np.isnan(seasonal), history[:, -1:], seasonal).ravel(),
        }
        return pd.DataFrame(columns)

    return LongTable(lambda: (of(rows) for rows, _ in id_ranges(panel.ids, _ROWS_AT_ONCE // horizon)))


class Actuals:
    """The sales that forecasts are scored on. Those of a period short of stock say too little."""

    def __init__(self, panel: Panel) -> None:
        self.panel, self._ids = panel, pd.Index(panel.ids)

    def cells(self, forecasts: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """The panel's row and column for each, or -1."""
        return self._ids.get_indexer(forecasts["unique_id"]), self.panel.periods.get_indexer(forecasts["ds"])

    def at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        known = (rows >= 0) & (columns >= 0)
        if self.panel.available is not None:
            known &= self.panel.available[rows, columns] >= 1
        return np.where(known, self.panel.values[rows, columns], np.nan)

    def of(self, forecasts: pd.DataFrame) -> np.ndarray:
        return self.at(*self.cells(forecasts))

    def settle(self, issued: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Rows of the accuracy table, and the forecasts that are still pending.

        Those made from the panel's own origin or a later one are in neither: today's take their place.
        """
        rows, columns = self.cells(issued)
        actual, issued = self.at(rows, columns), issued[list(ISSUED_COLUMNS)]
        met = np.flatnonzero(~np.isnan(actual))
        met = met[_order(rows[met], columns[met], issued["step"].to_numpy()[met])]
        accuracy = issued.take(met).assign(y=actual[met])[_ACCURACY_COLUMNS].reset_index(drop=True)
        return accuracy, issued[np.isnan(actual) & (issued["origin"] < self.panel.origin)]


def error_terms(accuracy: pd.DataFrame) -> dict[str, np.ndarray]:
    """What each row adds to the sums that `measures` takes."""
    actual, forecast, naive = (accuracy[name].to_numpy() for name in ("y", "forecast", "seasonal_naive"))
    inside = {
        f"coverage_{level}": (accuracy[f"lo-{level}"].to_numpy() <= actual)
        & (actual <= accuracy[f"hi-{level}"].to_numpy())
        for level in (80, 95)
    }
    return inside | {
        "rows": np.ones(len(actual)),
        "sold": np.abs(actual),
        "wape": np.abs(actual - forecast),
        # A product that had yet to sell has no naive forecast.
        "wape_seasonal_naive": np.nan_to_num(np.abs(actual - naive)),
        "bias": actual - forecast,
    }


def measures(sums: pd.DataFrame) -> pd.DataFrame:
    """WAPE, bias and coverage, for the rows of `sums` in which something was sold."""
    sums = sums[sums["sold"] > 0]
    return pd.DataFrame(
        {name: sums[name] / sums["rows" if name.startswith("coverage") else "sold"] for name in MEASURES}
    )


def summarise(accuracy: pd.DataFrame) -> dict[str, float]:
    """The measures of some rows of the accuracy table together; nothing if nothing was sold."""
    found = measures(pd.DataFrame([{name: terms.sum() for name, terms in error_terms(accuracy).items()}]))
    return {name: float(value) for name in found for value in found[name]}


def freshest(accuracy: pd.DataFrame) -> pd.DataFrame:
    """For each series and period, the last forecast published before it."""
    rows, columns = (pd.factorize(accuracy[name], sort=True)[0] for name in ("unique_id", "ds"))
    order = _order(rows, columns, accuracy["step"].to_numpy())
    first = (np.diff(rows[order], prepend=-1) != 0) | (np.diff(columns[order], prepend=-1) != 0)
    return accuracy.take(order[first])


def accuracy_by_period(latest: Table) -> pd.DataFrame:
    """ds and MEASURES, from the freshest forecasts."""
    scored = as_long(latest).select("ds", "y", "forecast", "seasonal_naive", *INTERVALS)
    return measures(sums_by_period(scored, error_terms)).reset_index()


def _order(rows: np.ndarray, columns: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """By series, period and step. A stable sort on one key takes linear time on what is mostly in order."""
    key = (rows * (columns.max(initial=0) + 1) + columns) * (steps.max(initial=0) + 1) + steps
    return np.argsort(key, kind="stable")
