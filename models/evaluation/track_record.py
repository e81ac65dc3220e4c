"""Every forecast that was published, and how it turned out.

Each one is in the accuracy table once it has met its sales, and among the pending until then.
"""

from typing import Protocol

import numpy as np
import pandas as pd

from previsa.models.panel import Panel
from previsa.models.panel.intervals import INTERVALS

ISSUED_COLUMNS = {
    "unique_id": "object",
    "origin": "datetime64[ns]",
    "ds": "datetime64[ns]",
    "step": "int64",
    **dict.fromkeys(["forecast", *INTERVALS, "statistical", "naive", "seasonal_naive", "mean"], "float64"),
}


class Issued(Protocol):
    """ISSUED_COLUMNS by name: a frame, or something that reads a long record one column at a time."""

    def __getitem__(self, name: str, /) -> pd.Series: ...


def nothing_issued() -> pd.DataFrame:
    return pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in ISSUED_COLUMNS.items()})


def issue(earlier: pd.DataFrame, forecasts: pd.DataFrame, panel: Panel) -> pd.DataFrame:
    """Adds a run's forecasts to the record. They replace any made from the same origin, or a later one."""
    horizon, season = len(forecasts) // len(panel.ids), panel.frequency.season_length
    history = np.maximum(panel.values[:, -season:], 0)
    last_season = np.pad(history, ((0, 0), (season, 0)), constant_values=np.nan)[:, -season:]
    seasonal = last_season[:, np.arange(horizon) % season]
    latest = forecasts.assign(
        origin=panel.origin,
        step=np.tile(np.arange(1, horizon + 1), len(panel.ids)),
        naive=np.repeat(history[:, -1], horizon),
        seasonal_naive=np.where(np.isnan(seasonal), history[:, -1:], seasonal).ravel(),
    )[list(ISSUED_COLUMNS)]
    return pd.concat([earlier[earlier["origin"] < panel.origin], latest], ignore_index=True)


def settle(issued: Issued, panel: Panel) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The accuracy table, with the actuals as they are known now, and the forecasts that are still pending.

    A period that was not fully available stays pending: its sales do not say how far off we were.
    """
    codes, ids = pd.factorize(issued["unique_id"])
    ids = np.asarray(ids, object)
    rows = pd.Index(panel.ids).get_indexer(ids)[codes]
    columns = panel.periods.get_indexer(issued["ds"])
    actual = np.where((rows >= 0) & (columns >= 0), panel.observed[rows, columns], np.nan)
    waiting, met = np.flatnonzero(np.isnan(actual)), np.flatnonzero(~np.isnan(actual))
    met = met[_order(rows[met], columns[met], issued["step"].to_numpy()[met])]
    accuracy, pending = {"unique_id": ids[codes[met]], "y": actual[met]}, {"unique_id": ids[codes[waiting]]}
    del codes, rows, columns, actual
    for name in list(ISSUED_COLUMNS)[1:]:
        values = issued[name].to_numpy(ISSUED_COLUMNS[name])
        accuracy[name], pending[name] = values[met], values[waiting]
    names = dict.fromkeys(["unique_id", "ds", "step", "y", "forecast", *ISSUED_COLUMNS])
    return pd.DataFrame({name: accuracy[name] for name in names}, copy=False), pd.DataFrame(
        pending, copy=False
    )


def score(issued: Issued, panel: Panel) -> pd.DataFrame:
    return settle(issued, panel)[0]


def summarise(accuracy: pd.DataFrame) -> dict[str, float]:
    """WAPE, bias and coverage of some rows of the accuracy table; nothing if nothing was sold."""
    actual = accuracy["y"]
    sold = actual.abs().sum()
    if not sold > 0:
        return {}
    return {
        "wape": float((actual - accuracy["forecast"]).abs().sum() / sold),
        "wape_seasonal_naive": float((actual - accuracy["seasonal_naive"]).abs().sum() / sold),
        "bias": float((actual - accuracy["forecast"]).sum() / sold),
        "coverage_80": float(actual.between(accuracy["lo-80"], accuracy["hi-80"]).mean()),
        "coverage_95": float(actual.between(accuracy["lo-95"], accuracy["hi-95"]).mean()),
    }


def freshest(accuracy: pd.DataFrame) -> pd.DataFrame:
    """For each series and period, the last forecast published before it."""
    rows, columns = (pd.factorize(accuracy[name], sort=True)[0] for name in ("unique_id", "ds"))
    order = _order(rows, columns, accuracy["step"].to_numpy())
    first = (np.diff(rows[order], prepend=-1) != 0) | (np.diff(columns[order], prepend=-1) != 0)
    return accuracy.take(order[first])


def accuracy_by_period(accuracy: pd.DataFrame) -> pd.DataFrame:
    rows = [{"ds": period, **summarise(group)} for period, group in freshest(accuracy).groupby("ds")]
    measures = ["wape", "wape_seasonal_naive", "bias", "coverage_80", "coverage_95"]
    return pd.DataFrame(rows, columns=["ds", *measures]).dropna()


def _order(rows: np.ndarray, columns: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """By series, period and step. A stable sort on one key takes linear time on what is mostly in order."""
    key = (rows * (columns.max(initial=0) + 1) + columns) * (steps.max(initial=0) + 1) + steps
    return np.argsort(key, kind="stable")
