"""Finds the part that each of a table's columns plays."""

from dataclasses import replace

from previsa.errors import DataError, SettingsError
from previsa.settings.inputs import ReadSettings
from previsa.tasks.reading import vocabulary as v
from previsa.tasks.reading.date_columns import date_columns, has_named_dates, holds_dates
from previsa.tasks.reading.dates import month_number
from previsa.tasks.reading.driver_columns import driver_names, find_drivers
from previsa.tasks.reading.figures import RUNNING_RANK, is_measure, is_running, quantity_rank
from previsa.tasks.reading.findings import NoSalesError, listed
from previsa.tasks.reading.grid import sample
from previsa.tasks.reading.load import Habits, Layout
from previsa.tasks.reading.measures import pick_measures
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
    if long and (long.cells[PERIOD].nunique() > 1 or not has_named_dates(table)):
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
        # One "item_qty" and its "item_price" are a long table's.
        paired = any(len(each) > 1 for each in companions.of_products.values()) and not habits.quantity
        places = [column for column in rest if paired and v.is_called(column, v.PLACE)]
        if _has_series_across(table, [*dates, *places], [c for c in rest if c not in places], products):
            long = unpivot_products(table, products, companions, driver_names(settings))
            running = products[0] if all(map(is_running, products)) else None
            keys = [*places, SERIES]
            return long, Layout(dates, VALUE, keys, keys=keys, measure=running)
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


def _is_identifier(column: str) -> bool:
    kinds = (v.PLACE, v.GROUP, v.CUSTOMER, v.DOCUMENT, v.REMARK)
    return v.product_rank(column) is not None or any(v.is_called(column, kind) for kind in kinds)


def _is_calendar(table: Table, column: str) -> bool:
    named = v.is_calendar_name(column)
    return named or holds_dates(table, column) or all(map(month_number, sample(table.cells[column], 20)))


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


def _is_other_sales(column: str) -> bool:
    """As "Forecast" and "Gross revenue" are. A product may be called "Display"."""
    return is_measure(column) and not v.mentions(column, v.DRIVER | v.AVAILABLE)


def _has_series_across(table: Table, dates: list[str], others: list[str], figures: list[str]) -> bool:
    """Whether each date has one row, and each of its numbers is a product's."""
    labels = [column for column in others if column not in figures and table.written(column)]
    if any(not _is_calendar(table, column) and not v.is_called(column, v.REMARK) for column in labels):
        return False
    unknown = [column for column in figures if not (v.is_column_name(column) or _is_other_sales(column))]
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
