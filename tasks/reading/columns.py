"""Finds the dates and the quantities among a table's columns."""

from dataclasses import replace

from previsa.errors import DataError, SettingsError
from previsa.settings.inputs import ReadSettings
from previsa.tasks.reading import vocabulary as v
from previsa.tasks.reading.calendars import date_text as date_text
from previsa.tasks.reading.dates import month_number, spelling_of
from previsa.tasks.reading.driver_columns import driver_names, find_drivers
from previsa.tasks.reading.figures import RUNNING_RANK, is_measure, quantity_rank
from previsa.tasks.reading.findings import NoSalesError, listed
from previsa.tasks.reading.grid import sample
from previsa.tasks.reading.load import Habits, Layout
from previsa.tasks.reading.measures import pick_measures
from previsa.tasks.reading.numbering import is_own_period, read_numbered, read_year
from previsa.tasks.reading.numbers import holds_numbers
from previsa.tasks.reading.pivots import MEASURE, PERIOD, SERIES, VALUE, fill_outline, unpivot_periods
from previsa.tasks.reading.table import Table
from previsa.tasks.reading.wide_measures import find_companions, unpivot_products


def lay_out(table: Table, settings: ReadSettings, habits: Habits) -> tuple[Table, Layout]:
    """The table with one row a sale, and the part that each column plays."""
    table, layout = _find_parts(table, settings, habits)
    table, layout = pick_measures(table, _with_known_keys(table, layout, settings, habits), settings)
    return table, replace(layout, drivers=find_drivers(table, settings))


def _find_parts(table: Table, settings: ReadSettings, habits: Habits) -> tuple[Table, Layout]:
    drivers = list(find_drivers(table, settings).values())
    long = unpivot_periods(table, with_measures=True)
    if long and (long.cells[PERIOD].nunique() > 1 or not _has_named_dates(table)):
        labels = _labels(long, [PERIOD, VALUE, MEASURE, *drivers])
        return long, Layout([PERIOD], VALUE, labels + [MEASURE] * (MEASURE in long.cells))
    dates = date_columns(table, settings.date, habits.date)
    told_keys = [table.require(key, "--key") for key in settings.key]
    others = [
        column
        for column in table.columns
        if column not in (*dates, *told_keys, *drivers) and (table.cells[column] != "").any()
    ]
    figures = [column for column in others if _may_be_quantity(table, column)]
    quantity = (
        table.require(settings.quantity, "--quantity") if settings.quantity else _target(table, figures)
    )
    if not (quantity or told_keys):
        companions = find_companions(table, others, driver_names(settings), habits.ids)
        rest = [column for column in others if column not in companions.columns]
        products = [column for column in figures if column in rest]
        if _has_series_across(table, dates, rest, products):
            long = unpivot_products(table, products, companions, driver_names(settings))
            return long, Layout(dates, VALUE, [SERIES], keys=[SERIES])
    quantity = (
        quantity
        or (habits.quantity and table.find(habits.quantity))
        or _quantity_column(table, others, figures, bool(settings.year_to_date))
    )
    document = next((column for column in others if _numbers_documents(table, column)), None)
    labels = _labels(table, [*dates, quantity, document, *drivers])
    if document:
        labels = [column for column in labels if not _numbers_lines(table, column, labels)]
    elif table.sheet:
        table = fill_outline(
            table, [c for c in labels if table.columns.index(c) < table.columns.index(dates[0])]
        )
    return table, Layout(dates, quantity, labels, document)


def _with_known_keys(table: Table, layout: Layout, settings: ReadSettings, habits: Habits) -> Layout:
    """The keys that were told, or used before."""
    layout = replace(layout, drivers=find_drivers(table, settings))
    if layout.keys:
        return layout
    usual = [column for key in habits.keys if (column := table.find(key))]
    told = list(dict.fromkeys(table.require(key, "--key") for key in settings.key))
    if taken := set(told) & {*layout.dates, layout.quantity}:
        raise SettingsError(
            f"{table.name}: {listed(sorted(taken))} holds the dates or the quantities, and is no --key."
        )
    if usual and len(usual) == len(habits.keys) and (not told or set(told) == set(usual)):
        return replace(layout, keys=usual, key_names=habits.keys)
    return replace(layout, keys=told, key_names=told)


def date_columns(table: Table, told: str | None, usual: str | None) -> list[str]:
    parts = _date_parts(table)
    if named := table.require(told, "--date") if told else usual and table.find(usual):
        return parts if named in parts else [named]
    ranks = {column: _date_rank(table, column) for column in table.columns if _holds_dates(table, column)}
    best = [column for column in ranks if ranks[column] == min(ranks.values())]
    settles = best and any(map(v.is_fiscal, parts)) and ranks[best[0]] <= (False, 5)
    if parts and not settles and (not best or ranks[best[0]] >= (False, 3)):
        return parts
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


_date_columns = date_columns


def _date_parts(table: Table) -> list[str]:
    """A year and its parts. Those of the calendar come before fiscal ones."""

    def part(names: frozenset[str]) -> list[str]:
        called = [
            c for c in table.columns if v.is_called(c, names | v.CALENDAR_KIND) and v.mentions(c, names)
        ]
        return sorted((column for column in called if not _holds_dates(table, column)), key=v.is_fiscal)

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


def _target(table: Table, figures: list[str]) -> str | None:
    """Forecasting libraries call the sales "target". In a firm's own files it is a goal."""
    names = {v.squeeze(column): column for column in figures}
    library = {"timestamp", "ds", "itemid", "uniqueid"} & set(map(v.squeeze, table.columns))
    sales = any(quantity_rank(column) in range(RUNNING_RANK) for column in figures)
    return names.get("target") if library and not sales else None


def _has_series_across(table: Table, dates: list[str], others: list[str], figures: list[str]) -> bool:
    """Whether each date has one row, and each of its numbers is a product's."""
    labels = [column for column in others if column not in figures and table.written(column)]
    if any(not _is_calendar(table, column) and not v.is_called(column, v.REMARK) for column in labels):
        return False
    unknown = [column for column in figures if not (v.is_column_name(column) or is_measure(column))]
    named = [column for column in figures if quantity_rank(column) in (0, 3) and column != "Y"]
    filled = table.cells.loc[table.cells[dates[0]] != "", dates]
    return bool(unknown) and not named and filled.duplicated().mean() <= 0.5


def _quantity_column(table: Table, others: list[str], figures: list[str], running: bool) -> str:
    # A column of units is taken even if it is full of text, so that validation shows its cells.
    ranks = {
        column: rank
        for column in others
        if (rank := quantity_rank(column)) is not None and (column in figures or v.is_called(column, v.UNITS))
    }
    if running:
        ranks = {column: rank for column, rank in ranks.items() if rank == RUNNING_RANK} or ranks
    best = [column for column in ranks if ranks[column] == min(ranks.values())]
    best = best or [
        column for column in figures if not v.words(column) & (v.OTHER_FIGURE | v.PLAN | v.CANCELLED)
    ]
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
    if not (named or v.squeeze(column) in v.DOCUMENT | {"name"}):
        return False
    cells = sample(table.cells[column])
    if v.squeeze(column) == "name":  # Shopify's name for the order
        return bool(table.find("Lineitem quantity"))
    return bool(cells) and all(any(map(str.isdigit, cell)) for cell in cells[:-1] or cells)


def _numbers_lines(table: Table, column: str, labels: list[str]) -> bool:
    """SAP's "Item" counts the lines of a document, beside its "Material"."""
    products = [label for label in labels if v.product_rank(label) in (1, 2, 3)]
    counts = v.squeeze(column) == "item" and len(products) > 1
    return counts and all(cell.isdigit() and int(cell) < 1000 for cell in sample(table.cells[column]))


def _labels(table: Table, taken: list[str | None]) -> list[str]:
    def describes(column: str) -> bool:
        if v.product_rank(column) is not None:
            return True
        if not holds_numbers(table.cells[column]):
            return not _is_calendar(table, column)
        return not (v.words(column) & v.FIGURE or v.is_calendar_name(column))

    return [c for c in table.columns if c not in taken and (table.cells[c] != "").any() and describes(c)]
