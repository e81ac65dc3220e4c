"""What a run expects of the coming periods: a statistical forecast, and how large its error should be."""

import numpy as np
import pandas as pd

from previsa.models.monitoring.groups import sum_by_group
from previsa.models.panel import Panel
from previsa.models.tournament import Tournament

# Errors of these kinds differ in shape, so each has limits of its own.
REGULAR, SPARSE, GROUP = "regular", "sparse", "group"
_SPARSE_CLASSES = ("intermittent", "lumpy", "dead")
# A bias under these is not worth an alarm, however steady the series has been:
_LEAST_SHARE_OF_FORECAST = 0.01
_LEAST_SHARE_OF_A_SALE = 0.25
_LARGEST_ERROR = 1000.0


def expect(
    tournament: Tournament, forecasts: pd.DataFrame, panel: Panel, members: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The expectations for series and groups, and the backtest's one-step errors on the same scale.

    `forecasts` is the published table. A successor is watched on its own sales, so against `statistical`,
    its own part of its family's forecast.
    Expectations: unique_id, kind, ds, step, forecast, final, scale, carry.
    Errors: unique_id, kind, ds, error, z.
    """
    is_sparse = tournament.series.set_index("unique_id")["demand_class"].isin(_SPARSE_CLASSES)
    smallest_sale = pd.Series(np.where(panel.values > 0, panel.values, np.inf).min(axis=1), panel.ids)
    least_scale = (_LEAST_SHARE_OF_A_SALE * smallest_sale.replace(np.inf, 0)).where(is_sparse, 0)

    def for_series(rows: pd.DataFrame) -> pd.DataFrame:
        floor = np.maximum(rows["unique_id"].map(least_scale), _LEAST_SHARE_OF_FORECAST * rows["forecast"])
        kind = np.where(rows["unique_id"].map(is_sparse), SPARSE, REGULAR)
        return rows.assign(scale=np.maximum(rows["scale"], floor), kind=kind)

    future = forecasts[["unique_id", "ds"]].assign(
        forecast=forecasts["statistical"], final=forecasts["forecast"], scale=tournament.settled_scale.ravel()
    )
    future = for_series(future.assign(step=panel.frequency.distance(panel.origin, future["ds"])))
    past = tournament.backtest[tournament.backtest["step"] <= 2]
    past = for_series(past.drop(columns="scale").rename(columns={"settled_scale": "scale"}))
    group_future, group_past = _for_groups(future, past, members)
    future, past = _stack(future, group_future), _stack(past, group_past)
    past["error"] = past["y"] - past["forecast"]
    past["z"] = standardise(past["error"], past["scale"])
    future["carry"] = future["unique_id"].map(_carry(past)).fillna(0.0)
    return future, past.loc[past["step"] == 1, ["unique_id", "kind", "ds", "error", "z"]]


def standardise(error: pd.Series, scale: pd.Series) -> pd.Series:
    """Finite even where a series has never varied: no error is then 0, and any error is huge."""
    divisor = np.maximum(scale, error.abs() / _LARGEST_ERROR)
    return (error / divisor.where(divisor > 0)).fillna(0.0)


def _stack(series: pd.DataFrame, groups: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([series, groups], ignore_index=True) if len(groups) else series.reset_index(drop=True)


def _for_groups(
    future: pd.DataFrame, past: pd.DataFrame, members: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Members' errors partly cancel. A group's scale is the share of their summed scales that does not."""
    past = past.assign(variance=past["scale"] ** 2)
    past = sum_by_group(past, members, ["origin", "ds", "step"], ["y", "forecast", "scale", "variance"])
    future = sum_by_group(future, members, ["ds", "step"], ["forecast", "scale"])
    first = past[(past["step"] == 1) & (past["scale"] > 0)]
    observed = (((first["y"] - first["forecast"]) / first["scale"]) ** 2).groupby(first["unique_id"])
    if_independent = (first["variance"] / first["scale"] ** 2).groupby(first["unique_id"]).mean()
    # Two made-up periods of independent members keep a lucky backtest from setting a hair trigger.
    share = np.sqrt((observed.sum() + 2 * if_independent) / (observed.count() + 2))

    def scaled(rows: pd.DataFrame) -> pd.DataFrame:
        return rows.assign(scale=rows["scale"] * rows["unique_id"].map(share).fillna(1.0), kind=GROUP)

    return scaled(future), scaled(past.drop(columns="variance"))


def _carry(past: pd.DataFrame) -> pd.Series:
    """By series, the correlation of one forecast's errors at successive steps, shrunk to the panel's."""
    steps = past.pivot(index=["unique_id", "origin"], columns="step", values="z")
    steps = steps.reindex(columns=[1, 2]).dropna().clip(-3, 3)
    cross = (steps[1] * steps[2]).groupby("unique_id").sum()
    square = ((steps[1] ** 2 + steps[2] ** 2) / 2).groupby("unique_id").sum()
    pooled = cross.sum() / (square.sum() + 10)
    return ((cross + 10 * pooled) / (square + 10)).clip(0, 0.9)
