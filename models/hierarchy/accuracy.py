"""Accuracy and bias of each group and each level, in the backtest and as published."""

import numpy as np
import pandas as pd

from previsa.models.hierarchy.groups import Hierarchy
from previsa.models.hierarchy.methods import METHODS
from previsa.models.hierarchy.rehearsal import Rehearsal
from previsa.models.panel.arrays import ratio
from previsa.models.panel.long_table import LongTable
from previsa.models.panel.origins import Origins

# The level of the series themselves.
SERIES = "unique_id"
SUMS = ["y", "error", "absolute_error"]


def backtest_accuracy(
    rehearsal: Rehearsal, hierarchy: Hierarchy, counted: np.ndarray, origins: Origins
) -> pd.DataFrame:
    """Over every step of the horizon. The forecasts for one period share a weight of 1."""
    within = np.arange(origins.steps) < rehearsal.means.shape[1]
    weights = (origins.hindsight()[:, -1].reshape(len(origins), -1) * within).ravel()
    errors = np.nan_to_num(rehearsal.errors).reshape(len(hierarchy.names), -1)
    groups = np.array([hierarchy.sum(rehearsal.sold), errors @ weights, np.abs(errors) @ weights])
    series = np.vstack([rehearsal.sold, rehearsal.item_errors])[:, counted].sum(axis=1)
    return scores("backtest", hierarchy, groups, series)


def published_accuracy(freshest: LongTable, ids: np.ndarray, hierarchy: Hierarchy) -> pd.DataFrame:
    """`freshest` has one forecast for each series and period that can be scored."""
    known, periods = pd.Index(ids), freshest.periods()
    sold, errors = np.zeros(len(ids)), np.zeros((len(ids), len(periods)))
    for chunk in freshest.select("unique_id", "ds", "y", "mean"):
        rows = known.get_indexer(chunk["unique_id"])
        chunk, rows = chunk[rows >= 0], rows[rows >= 0]
        np.add.at(sold, rows, chunk["y"].to_numpy())
        errors[rows, periods.get_indexer(chunk["ds"])] = chunk["y"] - chunk["mean"]
    summed = hierarchy.members @ errors
    groups = np.array([hierarchy.members @ sold, summed.sum(axis=1), np.abs(summed).sum(axis=1)])
    return scores("published", hierarchy, groups, np.array([sold.sum(), errors.sum(), np.abs(errors).sum()]))


def scores(basis: str, hierarchy: Hierarchy, groups: np.ndarray, series: np.ndarray) -> pd.DataFrame:
    """basis, level, group and SUMS: a row for each group, and one for all the series."""
    names = {"level": [*hierarchy.levels, SERIES], "group": [*hierarchy.names, ""]}
    table = pd.DataFrame(
        {"basis": basis} | names | dict(zip(SUMS, np.column_stack([groups, series]), strict=True))
    )
    return table[: len(table) * bool(series.any())]


def accuracy_tables(found: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """By group and by level, from rows of `scores`."""
    by_level = found.groupby(["basis", "level"], sort=False, as_index=False)[SUMS].sum()
    tables = {"group_accuracy": found[found["group"] != ""], "level_accuracy": by_level}
    return {
        name: table.assign(
            wape=ratio(table["absolute_error"].to_numpy(), table["y"].to_numpy()),
            bias=ratio(table["error"].to_numpy(), table["y"].to_numpy()),
        ).reset_index(drop=True)
        for name, table in tables.items()
    }


def method_errors(rehearsal: Rehearsal, hierarchy: Hierarchy, counted: np.ndarray) -> pd.DataFrame:
    """What each method would have scored at each level of the backtest."""
    levels = [*dict.fromkeys(hierarchy.levels), SERIES]
    methods = np.repeat(METHODS[: len(rehearsal.by_method)], len(levels)).astype(object)
    return pd.DataFrame(
        {
            "method": methods,
            "level": levels * len(rehearsal.by_method),
            "wape": ratio(rehearsal.by_method, rehearsal.sold[counted].sum()).ravel(),
            "chosen": methods == rehearsal.method,
        }
    )
