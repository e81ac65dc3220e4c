"""How far the total and the orders of a run moved from those that are published."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from previsa.tasks.storage.runs import Run


@dataclass(frozen=True)
class Change:
    what: str
    by_series: pd.DataFrame  # `before` and `after`, by unique_id

    @property
    def share(self) -> float:
        before, after = self.by_series.sum()
        return (after - before) / before if before else math.inf if after else 0.0

    def __str__(self) -> str:
        before, after = self.by_series.sum()
        share = f" ({self.share:+.1%})" if before else ""
        return f"{self.what}: {before:,.0f} units before, {after:,.0f} now{share}"

    def largest_first(self) -> pd.DataFrame:
        moved = self.by_series.assign(change=self.by_series["after"] - self.by_series["before"])
        return moved[moved["change"] != 0].sort_values("change", key=abs, ascending=False, kind="stable")


def find_changes(tables: Mapping[str, pd.DataFrame], published: Run) -> list[Change]:
    changes = [
        _forecast_change(published.table("forecasts", ["unique_id", "ds", "forecast", "mean"]), tables)
    ]
    if "orders" in tables and "orders" in published.table_names:
        orders = (
            _by_series(table, "order_quantity") for table in (published.table("orders"), tables["orders"])
        )
        changes.append(_change("Orders", *orders))
    return changes


def fingerprint(tables: Mapping[str, pd.DataFrame], published: Run) -> str:
    """Names exactly what a person approves: these forecasts and orders, in place of that run's."""
    digest = hashlib.sha256(published.uid.encode())
    for name in sorted(tables.keys() & {"forecasts", "orders"}):
        digest.update(pd.util.hash_pandas_object(tables[name], index=False).to_numpy().tobytes())
    return digest.hexdigest()


def _forecast_change(before: pd.DataFrame, tables: Mapping[str, pd.DataFrame]) -> Change:
    """Over the periods that both runs forecast, so that a season entering the horizon is no change."""
    after = tables["forecasts"]
    # Means add up. An older run has none, and its forecasts are set beside their like.
    column = "mean" if "mean" in before and "mean" in after else "forecast"
    shared = set(before["ds"].unique()) & set(after["ds"].unique())
    if not shared:
        averages = (_by_series(table, column) / table["ds"].nunique() for table in (before, after))
        return _change("Forecast for an average period", *averages)
    totals = (_by_series(table[table["ds"].isin(shared)], column) for table in (before, after))
    return _change(f"Forecast for {min(shared):%Y-%m-%d} to {max(shared):%Y-%m-%d}", *totals)


def _by_series(table: pd.DataFrame, column: str) -> pd.Series:
    return table[column].astype(float).groupby(table["unique_id"].astype(str)).sum()


def _change(what: str, before: pd.Series, after: pd.Series) -> Change:
    return Change(what, pd.DataFrame({"before": before, "after": after}).fillna(0))
