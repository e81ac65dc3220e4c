"""Finds the dates and the quantities among a table's columns."""

import pandas as pd

from previsa.errors import DataError
from previsa.settings.inputs import ReadSettings
from previsa.tasks.reading import vocabulary as v
from previsa.tasks.reading.dates import month_number, spelling_of
from previsa.tasks.reading.driver_columns import find_drivers
from previsa.tasks.reading.findings import listed
from previsa.tasks.reading.grid import rewrite, sample
from previsa.tasks.reading.load import Habits, Layout
from previsa.tasks.reading.numbers import holds_numbers
from previsa.tasks.reading.pivots import PERIOD, SERIES, VALUE, fill_outline, unpivot_periods, unpivot_series
from previsa.tasks.reading.table import Table


class NoSalesError(DataError):
    """A table without dates or quantities, as a workbook's other sheets are."""


def lay_out(table: Table, settings: ReadSettings, habits: Habits) -> tuple[Table, Layout]:
    """The table with one row a sale, and the part that each column plays."""
    drivers = find_drivers(table, settings)
    long = unpivot_periods(table)
    if long and (long.cells[PERIOD].nunique() > 1 or not _has_named_dates(table)):
        drivers = find_drivers(long, settings)
        labels = _labels(long, [PERIOD, VALUE, *drivers.values()])
        return long, Layout([PERIOD], VALUE, labels, drivers=drivers)
    dates = _date_columns(table, settings.date, habits.date)
    told_keys = [table.require(key, "--key") for key in settings.key]
    others = [
        column
        for column in table.columns
        if column not in (*dates, *told_keys, *drivers.values()) and (table.cells[column] != "").any()
    ]
    figures = [column for column in others if _may_be_quantity(table, column)]
    if settings.quantity:
        quantity = table.require(settings.quantity, "--quantity")
    elif not told_keys and _has_series_across(table, dates, others, figures):
        long = unpivot_series(table, [column for column in table.columns if column not in figures])
        return long, Layout(dates, VALUE, [SERIES], keys=[SERIES], drivers=drivers)
    else:
        quantity = (habits.quantity and table.find(habits.quantity)) or _quantity_column(
            table, others, figures
        )
    document = next((column for column in others if _numbers_documents(table, column)), None)
    labels = _labels(table, [*dates, quantity, document, *drivers.values()])
    if table.sheet and not document:
        table = fill_outline(
            table, [c for c in labels if table.columns.index(c) < table.columns.index(dates[0])]
        )
    return table, Layout(dates, quantity, labels, document, drivers=drivers)


def date_text(table: Table, columns: list[str]) -> pd.Series:
    """The dates as one column, where the year and its parts have one each."""
    text, *parts = (table.cells[column] for column in columns)
    text = rewrite(text, r"^(\d+)\.0$", r"\1") if parts else text
    for column, part in zip(columns[1:], parts, strict=True):
        mark = "W" if v.words(column) & v.WEEK else "Q" if v.words(column) & v.QUARTER else ""
        part = rewrite(part, r"^\d+[-. ]+(\pL{3})", r"\1")  # 01-Jan
        text = text + "-" + rewrite(part, r"^(\d+)(?:\.0)?$", rf"{mark}\1")
    return text


def _date_columns(table: Table, told: str | None, usual: str | None) -> list[str]:
    parts = _date_parts(table)
    if named := table.require(told, "--date") if told else usual and table.find(usual):
        return parts if named in parts else [named]
    ranks = {column: _date_rank(table, column) for column in table.columns if _holds_dates(table, column)}
    best = [column for column in ranks if ranks[column] == min(ranks.values())]
    if parts and (not best or ranks[best[0]] >= (False, 3)):
        return parts
    if any(not table.cells[column].equals(table.cells[best[0]]) for column in best[1:]):
        raise DataError(f"{table.name} has several columns of dates: {listed(best)}. Choose one with --date.")
    # Validation then shows the cells that are not dates.
    best = best or [column for column in table.columns if v.is_called(column, v.CALENDAR)]
    if not best:
        raise NoSalesError(
            f"{table.name}: found no dates, in a column or across the top. Name their column with --date.\n"
            f"Its columns: {listed(table.columns)}."
        )
    return best[:1]


def _date_parts(table: Table) -> list[str]:
    def part(names: frozenset[str]) -> list[str]:
        called = (column for column in table.columns if v.is_called(column, names | v.CALENDAR_KIND))
        return [column for column in called if v.words(column) & names and not _holds_dates(table, column)][
            :1
        ]

    year, month = part(v.YEAR), part(v.MONTH) or part(v.PERIOD)
    day = [column for column in part(v.DAY) if holds_numbers(table.cells[column])]
    rest = (month and day and month + day) or part(v.WEEK) or month or part(v.QUARTER)
    return year + rest if year and rest else []


def _speaks_of_dates(column: str) -> bool:
    return bool(v.words(column) & v.CALENDAR) or v.squeeze(column).endswith(("date", "datum"))


def _has_named_dates(table: Table) -> bool:
    return any(map(_speaks_of_dates, table.columns))


def _holds_dates(table: Table, column: str) -> bool:
    cells = sample(table.cells[column], 40)
    if not _speaks_of_dates(column):
        # A pivot's corner may name what runs across the top.
        if v.is_column_name(column) and (column != table.columns[0] or _has_named_dates(table)):
            return False
        # 45292 and 12.25 are dates only under a name that says so.
        if holds_numbers(table.cells[column]):
            return (
                not v.is_column_name(column)
                and len(cells) > 0
                and all(len(cell) >= 6 and spelling_of(cell) for cell in cells[:-1] or cells)
            )
    return 2 * sum(spelling_of(cell) is not None for cell in cells) > len(cells)


def _date_rank(table: Table, column: str) -> tuple[bool, int]:
    """Lower is likelier to be the date of the sale. A column with one date is, last of all."""
    found = v.words(column) | {v.squeeze(column)}
    if found & v.OTHER_DATE or not _speaks_of_dates(column):
        rank = 7 if found & v.OTHER_DATE else 6
    elif found & v.ORDER_DATE:
        rank = 2
    elif found & v.SALE_DATE:
        rank = 0
    elif v.is_called(column, v.DATE | v.DAY | v.TIME):
        rank = 1
    else:
        rank = 5 if found & (v.ENDING | v.DATE | v.QUARTER) else 3 if found & v.WEEK else 4
    return len(sample(table.cells[column])) < 2 and rank > 0, rank


def _is_identifier(column: str) -> bool:
    kinds = (v.PLACE, v.GROUP, v.CUSTOMER, v.DOCUMENT, v.REMARK)
    return v.product_rank(column) is not None or any(v.is_called(column, kind) for kind in kinds)


def _is_calendar(table: Table, column: str) -> bool:
    named = v.is_calendar_name(column)
    return named or _holds_dates(table, column) or all(map(month_number, sample(table.cells[column], 20)))


def _may_be_quantity(table: Table, column: str) -> bool:
    counter = not table.written(column) or v.words(column) == {"unnamed", "0"}
    return (
        holds_numbers(table.cells[column])
        and not (counter or _is_identifier(column))
        and not v.is_calendar_name(column)
    )


def _quantity_rank(column: str) -> int | None:
    """Lower is likelier to be the units sold; None if the name says nothing, or something else."""
    found = v.words(column) if v.squeeze(column) not in v.FIGURE else {v.squeeze(column)}
    if found & v.OTHER_FIGURE:
        return None
    plain = found <= v.UNITS | v.SALES | v.MONEY | v.QUALIFIER
    if found & v.MONEY:
        return (5 if found & {"amount", "value", "valor", "valeur", "wert"} else 6) if plain else None
    if found & v.UNITS:
        return 0 if plain else 2
    return (3 if plain else 4) if found & v.SALES else None


def _has_series_across(table: Table, dates: list[str], others: list[str], figures: list[str]) -> bool:
    """Whether each date has one row, and each of its numbers is a product's."""
    labels = [column for column in others if column not in figures and table.written(column)]
    if any(not _is_calendar(table, column) and not v.is_called(column, v.REMARK) for column in labels):
        return False
    unknown = [column for column in figures if not v.is_column_name(column)]
    named = [column for column in figures if _quantity_rank(column) in (0, 3) and column != "Y"]
    filled = table.cells.loc[table.cells[dates[0]] != "", dates]
    return bool(unknown) and not named and filled.duplicated().mean() <= 0.5


def _quantity_column(table: Table, others: list[str], figures: list[str]) -> str:
    # A column of units is taken even if it is full of text, so that validation shows its cells.
    ranks = {
        column: rank
        for column in others
        if (rank := _quantity_rank(column)) is not None
        and (column in figures or v.is_called(column, v.UNITS))
    }
    best = [column for column in ranks if ranks[column] == min(ranks.values())]
    best = best or [column for column in figures if not v.words(column) & v.OTHER_FIGURE]
    if len(best) > 1:
        raise DataError(f"{table.name}: the units sold could be {listed(best)}. Choose one with --quantity.")
    if not best:
        raise NoSalesError(
            f"{table.name}: found no column of units sold. Name it with --quantity.\n"
            f"Its columns: {listed(table.columns)}."
        )
    return best[0]


def _numbers_documents(table: Table, column: str) -> bool:
    named = v.words(column) & v.DOCUMENT and v.is_called(column, v.DOCUMENT | v.DOCUMENT_KIND)
    if not (named or v.squeeze(column) in v.DOCUMENT):
        return False
    cells = sample(table.cells[column])
    return bool(cells) and all(any(map(str.isdigit, cell)) for cell in cells[:-1] or cells)


def _labels(table: Table, taken: list[str | None]) -> list[str]:
    def describes(column: str) -> bool:
        if v.product_rank(column) is not None:
            return True
        if not holds_numbers(table.cells[column]):
            return not _is_calendar(table, column)
        return not (v.words(column) & v.FIGURE or v.is_calendar_name(column))

    return [c for c in table.columns if c not in taken and (table.cells[c] != "").any() and describes(c)]
