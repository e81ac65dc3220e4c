"""From rows to units sold: leaves out what was not sold, signs returns, and converts units of measure."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from previsa.errors import DataError
from previsa.models.panel.periods import DAILY
from previsa.settings.inputs import ReadSettings
from previsa.tasks.reading.calendars import Periods
from previsa.tasks.reading.findings import Finding, listed, quoted
from previsa.tasks.reading.load import Layout, Load
from previsa.tasks.reading.pack_sizes import PackSizes
from previsa.tasks.reading.row_kinds import sort_rows
from previsa.tasks.reading.table import Table
from previsa.tasks.reading.units import find_unit_column, to_single_units, told_sizes


@dataclass(frozen=True)
class Sold:
    table: Table
    layout: Layout
    days: pd.Series
    y: np.ndarray
    void: np.ndarray  # cancelled lines of documents, which stay until their series are known
    unit_column: str | None


def only_sales(table: Table, layout: Layout, periods: Periods, y: np.ndarray, settings: ReadSettings) -> Sold:
    unit = find_unit_column(table, layout, settings.units)
    kinds = sort_rows(table, layout, y, layout.document is not None or periods.grain == DAILY, settings)
    table = table.noting(*kinds.findings)
    parts = [column for column in (*kinds.columns, unit) if column and column not in layout.keys]
    layout = replace(layout, labels=[column for column in layout.labels if column not in parts], parts=parts)
    if layout.document or not kinds.void.any():
        return Sold(table, layout, periods.days, kinds.y, kinds.void, unit)
    kept = _kept(table, kinds.void)
    days = periods.days[kept].reset_index(drop=True)
    return Sold(table.take(kept), layout, days, kinds.y[kept], kinds.void[kept], unit)


def without_void(load: Load, void: np.ndarray) -> Load:
    """A cancelled line of a series that has sold stays as a zero, so that it replaces the stored sale."""
    if not void.any():
        return load
    rows = load.rows.assign(y=load.rows["y"].mask(void, 0.0))
    launch = rows["ds"].mask(void).groupby(rows["unique_id"], observed=True, dropna=False).transform("min")
    stored = rows["unique_id"].isin(load.habits.ids) & rows["ds"].notna()
    return replace(load, rows=rows).take(
        _kept(load.table, void & ~(stored | (rows["ds"] >= launch)).to_numpy())
    )


def _kept(table: Table, void: np.ndarray) -> np.ndarray:
    if void.all():
        reasons = [found.summary for found in table.findings if found.check == "not_sold"]
        raise DataError(f"{table.name} holds no sales to store: {' '.join(reasons)}")
    return ~void


def in_single_units(load: Load, column: str | None, settings: ReadSettings) -> Load:
    """What each series is counted in becomes its attribute, which later loads are held to."""
    sizes = [unit for unit, size in told_sizes(settings.units).items() if size.number != -1]
    if column is None:
        summary = (
            f"no column holds the units of measure {listed(sizes)} of --units, so nothing was converted."
        )
        return replace(load, table=load.table.noting(Finding("units", "warning", len(sizes), summary)))
    if column in load.layout.keys:
        summary = f"{quoted(column)} is a key, so each unit has its own series, and --units converted none."
        return replace(load, table=load.table.noting(Finding("units", "warning", len(sizes), summary)))
    packs = PackSizes(settings, load.keys, load.attributes)
    converted = to_single_units(load.table, column, load.rows, packs, settings)
    return replace(
        load,
        table=load.table.noting(*converted.findings),
        rows=load.rows.assign(y=converted.y),
        attributes=load.attributes.assign(**{column: load.attributes["unique_id"].map(converted.units)}),
    )
