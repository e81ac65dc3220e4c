"""Rows at the end of the sales that have no quantity yet, but have drivers: they are the plan."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from previsa.models.panel.periods import period_end
from previsa.settings.inputs import ReadSettings
from previsa.tasks.reading.driver_columns import unavailable_rows
from previsa.tasks.reading.findings import Finding, listed
from previsa.tasks.reading.load import Load, today
from previsa.tasks.reading.numbers import MISSING


def apart_from_plan(load: Load, settings: ReadSettings, finish: Callable[[Load], Load]) -> Load:
    """The sales as `finish` leaves them. If there is a plan, it has all the rows after them."""
    planned = _planned(load, settings)
    if not planned.any():
        return finish(load)
    sales = finish(load.take(~planned))
    plan = load.take((load.rows["ds"] > sales.rows["ds"].max()).to_numpy())
    plan = replace(plan, table=replace(plan.table, cells=plan.table.cells[_columns(load)]))
    # An export that lost its last quantities looks the same.
    first = load.rows["ds"][planned].min()
    summary = (
        f"rows from {load.grain.label(first)} on have no quantities, and were read as the plan for "
        f"{listed(_drivers(load, settings))}."
    )
    over = period_end(first, load.grain) < today()
    return replace(sales, plan=plan, table=sales.table.noting(Finding("plan", "warning", int(over), summary)))


def with_plan(load: Load) -> Load:
    """The rows of the sales and of the plan together, with only the columns of the drivers."""
    if (plan := load.plan) is None:
        return load
    tables = load.table, plan.table
    table = replace(
        load.table,
        cells=pd.concat([one.cells[_columns(load)] for one in tables], ignore_index=True),
        lines=np.concatenate([one.lines for one in tables]),
        stored_numbers={
            column: np.concatenate([one.stored_numbers[column] for one in tables])
            for column in _columns(load)
            if column in plan.table.stored_numbers
        },
        headings=None,
    )
    ids = pd.api.types.union_categoricals([load.rows["unique_id"], plan.rows["unique_id"]])
    return replace(
        load, table=table, rows=pd.concat([load.rows, plan.rows], ignore_index=True).assign(unique_id=ids)
    )


def _planned(load: Load, settings: ReadSettings) -> np.ndarray:
    """The rows after the last quantity, if one of them has a driver's value and could be sold."""
    days, drivers, none = load.rows["ds"], _drivers(load, settings), np.zeros(len(load.rows), bool)
    if not drivers or not load.rows["y"].isna().any():
        return none
    last = days[_filled(load.table.cells[load.layout.quantity])].max()
    later = (days > (last if load.through is None else max(last, load.through))).to_numpy()
    told = np.any([_filled(load.table.cells[column][later]) for column in drivers], axis=0)
    return later if (told & ~unavailable_rows(load, settings)[later]).any() else none


def _filled(cells: pd.Series) -> np.ndarray:
    return ~cells.str.lower().isin(("", *MISSING)).to_numpy(bool)


def _drivers(load: Load, settings: ReadSettings) -> list[str]:
    return [column for name, column in load.layout.drivers.items() if name in settings.drivers]


def _columns(load: Load) -> list[str]:
    return list(dict.fromkeys(load.layout.drivers.values()))
