"""Finds the column of dates, or the year and its parts."""

from previsa.errors import DataError
from previsa.tasks.reading import vocabulary as v
from previsa.tasks.reading.dates import month_number, spelling_of
from previsa.tasks.reading.findings import NoSalesError, listed
from previsa.tasks.reading.grid import sample
from previsa.tasks.reading.numbering import is_own_period, read_numbered, read_year
from previsa.tasks.reading.numbers import holds_numbers
from previsa.tasks.reading.table import Table


def date_columns(table: Table, told: str | None, usual: str | None) -> list[str]:
    parts = _date_parts(table)
    if named := table.require(told, "--date") if told else usual and table.find(usual):
        return parts if named in parts else [named]
    ranks = {column: _date_rank(table, column) for column in table.columns if holds_dates(table, column)}
    best = [column for column in ranks if ranks[column] == min(ranks.values())]
    settles = best and any(map(v.is_fiscal, parts)) and ranks[best[0]] <= (False, 5)
    if parts and not settles and (not best or ranks[best[0]] >= (False, 3)):
        return parts
    if len(best) == 2 and v.words(best[0]) & v.BEGINNING and v.words(best[1]) & v.ENDING:
        return best[:1]
    if any(not table.cells[column].equals(table.cells[best[0]]) for column in best[1:]):
        raise DataError(f"{table.name} has several columns of dates: {listed(best)}. Choose one with --date.")
    # Validation then shows the cells that are not dates.
    best = best or [column for column in table.columns if v.is_called(column, v.CALENDAR)]
    best = best or [column for column in table.columns if v.squeeze(column) in v.CREATION_DATE]
    if not best:
        raise NoSalesError(
            f"{table.name}: found no dates, in a column or across the top. Name their column with --date.\n"
            f"Its columns: {listed(table.columns)}."
        )
    return best[:1]


def _date_parts(table: Table) -> list[str]:
    """A year and its parts. Those of the calendar come before fiscal ones."""

    def part(names: frozenset[str]) -> list[str]:
        called = [
            c for c in table.columns if v.is_called(c, names | v.CALENDAR_KIND) and v.mentions(c, names)
        ]
        return sorted((column for column in called if not holds_dates(table, column)), key=v.is_fiscal)

    years, month = part(v.YEAR), (part(v.MONTH) or part(v.PERIOD))[:1]
    day = [column for column in part(v.DAY) if holds_numbers(table.cells[column])][:1]
    rest = (month and day and month + day) or part(v.WEEK)[:1] or month or part(v.QUARTER)[:1]
    if not (years and rest):
        return []
    counted = v.is_fiscal(rest[0]) and not any(map(month_number, sample(table.cells[rest[0]], 5)))
    return [years[-1] if counted or v.mentions(rest[0], v.PERIOD) else years[0], *rest]


def _speaks_of_dates(column: str) -> bool:
    named = v.mentions(column, v.CALENDAR) or v.squeeze(column) in v.CODED_DATE
    return named or v.squeeze(column).endswith(("date", "datum"))


def has_named_dates(table: Table) -> bool:
    return any(map(_speaks_of_dates, table.columns))


def holds_dates(table: Table, column: str) -> bool:
    cells = sample(table.cells[column], 40)
    if not _speaks_of_dates(column):
        # A pivot's corner may name what runs across the top.
        if v.is_column_name(column) and (column != table.columns[0] or has_named_dates(table)):
            return False
        # 45292 and 12.25 are dates only under a name that says so.
        if holds_numbers(table.cells[column]):
            return (
                not v.is_column_name(column)
                and len(cells) > 0
                and all(len(cell) >= 6 and spelling_of(cell) for cell in cells[:-1] or cells)
            )
    elif v.mentions(column, v.YEAR) and v.is_called(column, v.YEAR | v.CALENDAR_KIND):
        cells = [cell if not read_year(cell) else "" for cell in cells]  # 2011/12 is a year
    elif v.words(column) & (v.WEEK | v.QUARTER | v.PERIOD) or v.is_fiscal(column):
        return 2 * sum(bool(_is_date(cell) or read_numbered(cell)) for cell in cells) > len(cells)
    return 2 * sum(map(_is_date, cells)) > len(cells)


def _is_date(cell: str) -> bool:
    return bool(spelling_of(cell) or is_own_period(cell)) and not month_number(cell)


def _date_rank(table: Table, column: str) -> tuple[bool, int]:
    """Lower is likelier to be the date of the sale. A column with one date is, last of all."""
    found = v.words(column) | {v.squeeze(column)}
    if found & v.OTHER_DATE or not _speaks_of_dates(column):
        rank = 9 if found & v.OTHER_DATE else 7 if found & v.CREATION_DATE else 8
    elif v.is_fiscal(column):
        rank = 6
    elif found & v.ORDER_DATE:
        rank = 2
    elif found & v.SALE_DATE:
        rank = 0
    elif v.is_called(column, v.DATE | v.DAY | v.TIME):
        rank = 1
    else:
        rank = 5 if found & (v.ENDING | v.DATE | v.QUARTER) else 3 if found & v.WEEK else 4
    return len(sample(table.cells[column])) < 2 and rank > 0, rank
