"""Rows that are no units sold: cancelled orders, credit notes without a minus sign, and other movements."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from previsa.errors import DataError
from previsa.settings.inputs import InputSettings
from previsa.tasks.reading import vocabulary as v
from previsa.tasks.reading.dates import spelling_of
from previsa.tasks.reading.filters import conditions
from previsa.tasks.reading.findings import Finding, listed, quoted
from previsa.tasks.reading.grid import distinct, sample
from previsa.tasks.reading.kind_columns import describes_products, key_warning, kind_columns
from previsa.tasks.reading.load import Layout
from previsa.tasks.reading.numbers import holds_numbers, parse_numbers
from previsa.tasks.reading.row_words import (
    Kind,
    flag_kind,
    is_invoice,
    is_status,
    is_type,
    kinds_of,
    says_yes,
)
from previsa.tasks.reading.table import Table
from previsa.tasks.reading.units import told_returns

_LONGEST_CODE = 3


@dataclass(frozen=True)
class Mark:
    """The rows that a value in a column marks as of a kind."""

    column: str
    label: str
    kind: Kind
    rows: np.ndarray


@dataclass
class RowKinds:
    y: np.ndarray  # with returns negative
    void: np.ndarray  # rows that do not count
    columns: list[str] = field(default_factory=list)  # that said so, and so name no series
    findings: list[Finding] = field(default_factory=list)


def sort_rows(
    table: Table, layout: Layout, y: np.ndarray, single_sales: bool, settings: InputSettings
) -> RowKinds:
    found = RowKinds(y.copy(), np.zeros(len(y), bool))
    marks = list(_marks(table, layout, single_sales, settings, found.findings))
    found.columns = list(
        dict.fromkeys(mark.column for mark in marks if mark.kind not in (Kind.SALE, Kind.ORDER))
    )
    credited = _credited(table, layout, y) if single_sales else np.zeros(len(y), bool)

    def note(check: str, rows: np.ndarray, columns: list[str], summary: str) -> None:
        found.findings.append(table.finding(check, "warning", rows, [*columns, layout.quantity], summary))

    def of(*kinds: Kind) -> list[Mark]:
        return [mark for mark in marks if mark.kind in kinds]

    returned = np.any([mark.rows for mark in of(Kind.RETURN)] or [found.void], axis=0)
    for mark in of(Kind.VOID, Kind.OTHER, Kind.REVERSAL):
        # Cancellations that are all negative take back a sale that is still there.
        signed = (y[mark.rows] < 0).any() and not (y[mark.rows] > 0).any() and not returned[mark.rows].all()
        if mark.kind is Kind.REVERSAL:
            # With the sale marked as cancelled, its reversal goes too.
            leaves = any((y[other.rows] > 0).any() for other in of(Kind.VOID)) or _has_both_signs(
                y[mark.rows]
            )
        else:
            leaves = mark.kind is Kind.OTHER or not (
                signed or (mark.rows.any() and credited[mark.rows].all())
            )
        if leaves:
            summary = f"rows marked {quoted(mark.label)} are no sales, and were left out."
            note("not_sold", mark.rows & ~found.void, [mark.column], summary)
            found.void |= mark.rows
        elif mark.kind is Kind.REVERSAL and not signed and mark.label.lower() != "s1":
            _require_sign(table, mark, credited | ~(y > 0))
    sold = np.any([mark.rows for mark in of(Kind.SALE)] or [np.zeros(len(y), bool)], axis=0)
    if sold.any() and (y[sold] < 0).mean() > 0.5:
        found.y = 0.0 - y
        note("signs", sold, [], "sales are negative, as stock that left, so all signs were turned.")
        return found
    for mark in of(Kind.RETURN, Kind.REVERSAL):
        rows = mark.rows & ~found.void & (found.y > 0)
        if rows.sum() > (mark.rows & (y < 0)).sum():
            note(
                "returns",
                rows,
                [mark.column],
                f"rows marked {quoted(mark.label)} were subtracted as returns.",
            )
            found.y[rows] *= -1
    rows = credited & (found.y > 0) & ~found.void
    if rows.any():
        summary = "rows have a positive quantity and a negative amount, and were subtracted as returns."
        note("returns", rows, [], summary)
        found.y[rows] *= -1
    return found


def _has_both_signs(y: np.ndarray) -> bool:
    return bool((y < 0).any() and (y > 0).any())


def _require_sign(table: Table, mark: Mark, signed: np.ndarray) -> None:
    if not signed[mark.rows].all():
        raise DataError(
            f"{table.name}, {table.place(int(np.argmax(mark.rows)))}: "
            f"rows of {quoted(mark.label)} are positive. "
            f"If they are the cancelled sales, give --where {quoted(f'{mark.column}!={mark.label}')}. "
            f"If they take back sales in other rows, give --units {quoted(f'{mark.label}=-1')}."
        )


def _marks(
    table: Table, layout: Layout, single_sales: bool, settings: InputSettings, findings: list[Finding]
) -> Iterator[Mark]:
    told = conditions(table, settings.where)
    chosen = {condition.column for condition in told if condition.keeps}
    spare = [
        c for c in table.columns if c not in (*layout.keys, *layout.dates, *layout.drivers.values(), *chosen)
    ]
    flags = {column: kind for column in spare if column != layout.quantity and (kind := flag_kind(column))}
    for column, kind in flags.items():
        if (rows := _flagged(table, layout, column, kind, single_sales)) is not None and rows.any():
            yield Mark(column, column, kind, rows)
    for column in kind_columns(table, layout, [column for column in table.columns if column not in flags]):
        named = is_status(column) or is_type(column)
        if not named and holds_numbers(table.cells[column]):
            continue
        codes, values = _by_document(table, layout, column) if named else distinct(table.cells[column])
        returns = told_returns(list(values), settings.units)
        kinds = kinds_of(column, list(values)) | dict.fromkeys(returns, Kind.RETURN)
        if column in chosen:  # they are wanted; returns beside sales are still returns
            kinds = {label: kind for label, kind in kinds.items() if kind is Kind.RETURN and len(values) > 1}
        odd = [label for label, kind in kinds.items() if kind not in (Kind.SALE, Kind.ORDER)]
        if odd and not returns and describes_products(table, layout, column, odd):
            continue
        if column in layout.keys:
            findings.append(key_warning(column, odd, settings))
            continue
        if named and not returns and column not in [condition.column for condition in told]:
            findings += _doubts(table, layout, column, [label for label in values if label], kinds)
        yield from (
            Mark(column, label, kind, (values == label).to_numpy(bool)[codes])
            for label, kind in kinds.items()
        )


def _doubts(
    table: Table, layout: Layout, column: str, labels: list[str], kinds: dict[str, Kind]
) -> list[Finding]:
    orders = [label for label, kind in kinds.items() if kind is Kind.ORDER]
    invoices = [label for label, kind in kinds.items() if kind is Kind.SALE and is_invoice(label)]
    if orders and invoices:
        raise DataError(
            f"{table.name} has {listed([*orders, *invoices])}, so a sale may be there twice. "
            f"Leave one kind out, as with --where {quoted(f'{column}!={orders[0]}')}."
        )
    codes = [label for label in labels if len(label) <= _LONGEST_CODE and label not in kinds]
    of_rows = (
        v.words(column) <= v.STATUS | v.TYPE | v.DOCUMENT | v.DOCUMENT_KIND | v.CODE
        or len(v.words(column)) == 1
    )
    single = layout.document or (is_status(column) and not v.words(column) & v.PLACE)
    if len(labels) < 2 or not (codes and of_rows and single) or v.words(column) & v.PLACE:
        return []
    if describes_products(table, layout, column, codes):
        return []
    summary = (
        f"rows of every {quoted(column)} were counted as sales: {listed(codes)}. "
        "Say which are with --where, and mark returns as with --units CODE=-1."
    )
    return [Finding("unknown_kinds", "warning", len(codes), summary)]


def _by_document(table: Table, layout: Layout, column: str) -> tuple[np.ndarray, pd.Series]:
    """As `distinct`. Shopify writes what holds for an order on its first line only."""
    codes, values = distinct(table.cells[column])
    blank = (values == "").to_numpy(bool)[codes]
    if not layout.document or not blank.any() or blank.all():
        return codes, values
    documents = distinct(table.cells[layout.document])[0]
    firsts = np.unique(documents, return_index=True)[1][documents]
    # Where a later line has a value too, the column speaks of lines.
    of_lines = (~blank & (firsts != np.arange(len(codes)))).any()
    heads = sum((table.cells[other][firsts != np.arange(len(codes))] == "").all() for other in table.columns)
    return codes if of_lines or heads < 2 else codes[firsts], values


def _flagged(table: Table, layout: Layout, column: str, kind: Kind, single_sales: bool) -> np.ndarray | None:
    """None unless the column holds yes and no, or the dates of cancellations."""
    codes, values = _by_document(table, layout, column)
    # Beside totals, 0 and 1 under "Returned" count units.
    plural = v.squeeze(column).endswith(("s", "retouren"))
    counted = (plural or not (single_sales or v.words(column) & {"is", "flag"})) and "1" in list(values[:50])
    answers = [says_yes(text) for text in values[:50]]
    if None not in answers and not counted:
        return np.array(answers, bool)[codes]
    cells = [cell for cell in sample(values) if says_yes(cell) is None]
    dated = all(spelling_of(cell) and not cell.isdigit() for cell in cells) and (values == "").any()
    # In wholesale, the "cancel date" is the last day to ship on.
    if kind is Kind.VOID and cells and dated and "cancel" not in v.words(column):
        return values.str.contains("[1-9]").to_numpy(bool)[codes]
    return None


def _credited(table: Table, layout: Layout, y: np.ndarray) -> np.ndarray:
    """The rows with a positive quantity and a negative amount, in a file that gives returns no other sign."""
    credited = np.zeros(len(y), bool)
    plain = v.MONEY | v.SALES | v.QUALIFIER | v.OF_A_MEASURE | v.DOCUMENT_KIND
    amounts = [
        column
        for column in table.columns
        if column != layout.quantity
        and column not in layout.labels
        and v.words(column) & (v.MONEY | v.SALES | {"total"})
        and v.words(column) <= plain
    ]
    if not amounts or (y < 0).any():
        return credited
    cells = table.cells[amounts[0]]
    rows = np.flatnonzero(cells.str.contains("[-−(]").to_numpy(bool))
    # An account of revenue has all its sales as credits.
    if 0 < len(rows) < len(y) / 2:
        credited[rows] = parse_numbers(cells.iloc[rows]).values < 0
    return credited & (y > 0)
