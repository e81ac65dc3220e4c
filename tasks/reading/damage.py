"""Signs that a file was cut off, pasted twice or means something else than it seems to."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from previsa.tasks.reading import vocabulary as v
from previsa.tasks.reading.figures import is_money
from previsa.tasks.reading.findings import Finding, quoted
from previsa.tasks.reading.grid import distinct, sample
from previsa.tasks.reading.keys import combine
from previsa.tasks.reading.load import Load
from previsa.tasks.reading.numbers import holds_numbers

_PASTED_ROWS = 8
_LEAST_EVIDENCE = 5
_MOSTLY_SINGLE = 0.8


def find_damage(load: Load, last_column: str, sum_repeats: bool) -> Iterator[Finding]:
    """`last_column` is the one that ends a line."""
    yield from _cut_in_last_cell(load, last_column)
    yield from _short_lines(load)
    yield from _other_meanings(load)
    if load.layout.itemised and not sum_repeats:
        yield from _copied_lines(load)


def _cut_in_last_cell(load: Load, column: str) -> Iterator[Finding]:
    """Many programs end a file without a line break, so only a cell shorter than all its like is a sign."""
    table, layout = load.table, load.layout
    if table.unended_line != table.lines[-1] or column not in (layout.quantity, *layout.dates, *layout.keys):
        return
    cell, others = table.cells[column].iloc[-1], table.cells[column][:-1]
    if column == layout.quantity:
        others = others[(load.rows["unique_id"] == load.rows["unique_id"].iloc[-1])[:-1]]
    others = others[others != ""]
    blank_in_pivot = cell == "" and table.headings is not None
    shortest = len(others) >= _LEAST_EVIDENCE and len(cell) < others.str.len().min()
    if (
        shortest
        and not blank_in_pivot
        and cell != "0"
        and (column not in layout.keys or others.str.startswith(cell).any())
    ):
        advice = (
            "the file seems cut off mid-line. Export it again or, if it is whole, end it with a line break."
        )
        yield table.finding(
            "cut_off", "error", np.arange(len(table.lines)) == len(table.lines) - 1, [column], advice
        )


def _short_lines(load: Load) -> Iterator[Finding]:
    """A lost field moves a price into the quantity's place."""
    table = load.table
    short = np.isin(table.lines, table.short_lines)
    if short.any() and not short.all() and (table.cells[table.columns[-1]][~short] != "").all():
        moved = table.columns[table.columns.index(load.layout.quantity) + 1 :]
        if not moved or holds_numbers(table.cells[moved[0]]):
            summary = "lines have fewer fields than the header. Fill them in, or export the file again."
            yield table.finding("fields", "error", short, table.columns, summary)


def _copied_lines(load: Load) -> Iterator[Finding]:
    """Two equal invoice lines happen. A stretch of them, or of daily totals, is a slip."""
    table = load.table
    same = load.rows["unique_id"].cat.codes.to_numpy(np.int64) << 20
    same += load.rows["ds"].to_numpy().astype("datetime64[D]").view(np.int64)
    days = np.count_nonzero(np.diff(np.sort(same))) + 1
    same *= 1_000_003  # a clash only keeps a row in for the exact comparison below
    same += pd.factorize(load.rows["y"], size_hint=1024)[0]
    order = np.argsort(same)
    same[order] = np.cumsum(np.diff(same[order], prepend=0) != 0)
    alike = np.ones(len(same), bool)  # the rows that may still have a twin, and `same` for them alone
    for column in filter(table.written, table.columns):
        shared = (np.bincount(same) > 1)[same]
        alike[alike] = shared
        same = combine([same[shared], distinct(table.cells[column][alike])[0]])
    original = np.arange(len(alike))
    original[alike] = original[alike][np.unique(same, return_index=True)[1][same]]
    copies = original != np.arange(len(alike))
    follows = copies & (np.diff(original, prepend=-2) == 1)
    longest = np.diff(np.flatnonzero(np.r_[True, ~follows, True])).max()
    dense = days >= 0.5 * len(load.ids) * ((load.rows["ds"].max() - load.first).days + 1) * 5 / 7
    daily_totals = (
        not load.layout.document and (~copies).sum() == days and dense and load.rows["y"].nunique() > 3
    )
    doubled = load.layout.document and copies.sum() >= max(_PASTED_ROWS, len(copies) / 2)
    if longest >= _PASTED_ROWS or daily_totals or doubled:
        summary = (
            "rows are copies of earlier ones, and would count twice. Remove them. "
            "Only if each is a sale of its own, give --sum-repeats."
        )
        yield table.finding("copies", "error", copies, table.columns, summary)
    elif dense and not load.layout.document and days >= _MOSTLY_SINGLE * len(copies) and load.clock is None:
        sold = load.rows[load.rows["y"] > 0]
        again = sold.duplicated(["unique_id", "ds"]).reindex(load.rows.index, fill_value=False).to_numpy()
        summary = "most series have one row a day, and these have another. They were added up."
        yield table.finding("copies", "warning", again, table.columns, summary)
    elif load.layout.document:
        yield table.finding(
            "copies", "warning", copies, table.columns, "invoice lines come twice; both were counted."
        )


def _other_meanings(load: Load) -> Iterator[Finding]:
    table, quantity = load.table, load.layout.quantity
    if is_money(name := load.layout.measure or quantity):
        yield Finding(
            "money", "warning", 1, f"{quoted(name)} is money by its name, and was read as the units sold."
        )
    if (load.rows["y"] < 0).any() or v.words(quantity) & v.NET:
        return
    for column in table.columns:
        counts = v.words(column) & v.RETURNS or (v.words(column) & v.CANCELLED and v.words(column) & v.UNITS)
        cells = table.cells[column]
        if column != quantity and counts and holds_numbers(cells) and set(sample(cells)) - {"0"}:
            summary = f"the column {quoted(column)} was not subtracted. Give returns as negative quantities."
            yield Finding("returns", "warning", 1, summary)
