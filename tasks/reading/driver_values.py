"""The values in the named driver columns of a table, be it the sales or a driver file."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from previsa.models.panel.driver_kinds import BadValues, are_shares, is_offer, is_price, typed_values
from previsa.models.panel.driver_rows import DriverRows, spans
from previsa.tasks.reading.findings import Finding, quoted
from previsa.tasks.reading.load import Load
from previsa.tasks.reading.numbers import parse_numbers
from previsa.tasks.reading.plan_rows import with_plan
from previsa.tasks.reading.table import Table


@dataclass(frozen=True)
class DriverLoad:
    name: str
    table: DriverRows
    findings: list[Finding]

    @cached_property
    def fingerprint(self) -> str:
        """Of what was understood, in any order of rows and columns."""
        rows = self.table.rows.sort_index(axis=1)
        hashes = np.sort(pd.util.hash_pandas_object(rows, index=False).to_numpy())
        return hashlib.sha256(repr((self.table.form, list(rows))).encode() + hashes.tobytes()).hexdigest()


@dataclass(frozen=True)
class ValueSpelling:
    """What settles how values are read."""

    available: str | None
    stored: Sequence[DriverRows]
    told_decimal: str | None
    usual_decimal: str | None


def read_values(
    table: Table, column: str, name: str, spelling: ValueSpelling, rows: np.ndarray | None = None
) -> tuple[pd.Series, list[Finding]]:
    """The driver `name` from `column`, in the `rows` that a mask marks, and any error in it."""
    cells = table.cells[column] if rows is None else table.cells[column].where(rows, "")
    percent = cells.str.endswith("%").to_numpy(bool)
    bare = cells.mask(percent, cells.str.rstrip("% ")) if percent.any() else cells
    stored = table.stored_numbers.get(column)
    numbers = parse_numbers(bare, stored, spelling.told_decimal, spelling.usual_decimal)
    try:
        values = typed_values(
            cells,
            name,
            share=name == spelling.available,
            earlier=[earlier.rows[name] for earlier in spelling.stored if name in earlier.columns],
            numbers=numbers.values / np.where(percent, 100, 1),
        )
    except BadValues as error:
        found = table.finding(
            "drivers", "error", error.rows, [column], f"{error}. Correct it, or leave it blank."
        )
        return pd.Series(np.nan, cells.index, np.float32), [found]
    doubted = numbers.doubt and values.dtype != "category"
    return values, [Finding("drivers", "error", 1, f"in {quoted(name)}, {numbers.doubt}")] if doubted else []


def drivers_in_sales(load: Load, names: Sequence[str], spelling: ValueSpelling) -> DriverLoad | None:
    """One row a series and source date; None if the sales have none of the columns."""
    columns = {name: column for name, column in load.layout.drivers.items() if name in names}
    if not columns:
        return None
    load = with_plan(load)
    rows, findings = load.rows[["unique_id", "ds"]].copy(), []
    # A credit note has the price and the promotion of an earlier day.
    sold = ~(load.rows["y"] < 0).to_numpy() if load.layout.itemised else None
    for name, column in columns.items():
        rows[name], found = read_values(load.table, column, name, spelling, sold)
        findings += found
    rows = (
        rows.dropna(subset=["unique_id", "ds"])
        if sold is None
        else rows[sold].dropna(subset=["unique_id", "ds"])
    )
    if rows.duplicated(["unique_id", "ds"]).any():
        merged = {name: _of_the_day(rows, name, name == spelling.available) for name in columns}
        rows = pd.DataFrame(merged).reset_index()
    rows = pd.concat([rows.drop(columns="ds"), spans(rows["ds"], load.grain)], axis=1).reset_index(drop=True)
    return DriverLoad(load.name, DriverRows(rows, ["unique_id"], "sales"), findings)


def _of_the_day(rows: pd.DataFrame, name: str, is_availability: bool) -> pd.Series:
    """Of a series' lines on one date, the mean, or the commonest label."""
    day, values = [rows["unique_id"], rows["ds"]], rows[name]
    if values.dtype == "category":
        codes = values.cat.codes
        lines = codes.groupby([*day, codes], observed=True).transform("size")
        best = (lines * 256 + codes + 1).groupby(day, observed=True).max()
        return pd.Series(pd.Categorical.from_codes(best % 256 - 1, dtype=values.dtype), best.index)
    if is_price(name):
        values = values.where(values > 0)
    elif not is_availability and (is_offer(name) or are_shares([values.to_numpy()])):
        values = values.fillna(0)
    return values.astype(float).groupby(day, observed=True).mean().astype(np.float32)
