"""Every forecast that was published, and how it turned out."""

import numpy as np
import pandas as pd

from previsa.models.panel import Panel
from previsa.models.panel.intervals import INTERVALS

ISSUED_COLUMNS = {
    "unique_id": "object",
    "origin": "datetime64[ns]",
    "ds": "datetime64[ns]",
    "step": "int64",
    **dict.fromkeys(["forecast", *INTERVALS, "statistical", "naive", "seasonal_naive"], "float64"),
}


def nothing_issued() -> pd.DataFrame:
    return pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in ISSUED_COLUMNS.items()})


def issue(earlier: pd.DataFrame, forecasts: pd.DataFrame, panel: Panel) -> pd.DataFrame:
    """Adds a run's forecasts to the record. They replace any made from the same origin, or a later one."""
    horizon, season = len(forecasts) // len(panel.ids), panel.frequency.season_length
    history = np.maximum(panel.values, 0)
    last_season = np.pad(history, ((0, 0), (season, 0)), constant_values=np.nan)[:, -season:]
    seasonal = last_season[:, np.arange(horizon) % season]
    latest = forecasts.assign(
        origin=panel.origin,
        step=np.tile(np.arange(1, horizon + 1), len(panel.ids)),
        naive=np.repeat(history[:, -1], horizon),
        seasonal_naive=np.where(np.isnan(seasonal), history[:, -1:], seasonal).ravel(),
    )[list(ISSUED_COLUMNS)]
    return pd.concat([earlier[earlier["origin"] < panel.origin], latest], ignore_index=True)


def score(issued: pd.DataFrame, panel: Panel) -> pd.DataFrame:
    """The accuracy table: each published forecast beside the actual as it is known now."""
    scored = issued.merge(panel.to_frame(), on=["unique_id", "ds"], validate="many_to_one")
    first = ["unique_id", "ds", "step", "y", "forecast"]
    scored = scored[first + [name for name in scored if name not in first]]
    return scored.sort_values(["unique_id", "ds", "step"], ignore_index=True)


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
    return accuracy.sort_values(["unique_id", "ds", "step"]).drop_duplicates(["unique_id", "ds"])


def accuracy_by_period(accuracy: pd.DataFrame) -> pd.DataFrame:
    rows = [{"ds": period, **summarise(group)} for period, group in freshest(accuracy).groupby("ds")]
    measures = ["wape", "wape_seasonal_naive", "bias", "coverage_80", "coverage_95"]
    return pd.DataFrame(rows, columns=["ds", *measures]).dropna()
