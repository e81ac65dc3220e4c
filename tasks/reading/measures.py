"""Rows that hold different figures, such as units and revenue or actuals and budget. One is the sales."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from previsa.errors import DataError
from previsa.settings.inputs import ReadSettings
from previsa.tasks.reading import vocabulary as v
from previsa.tasks.reading.driver_columns import driver_names
from previsa.tasks.reading.figures import is_measure, is_running, measure_rank
from previsa.tasks.reading.filters import conditions
from previsa.tasks.reading.findings import Finding, listed, quoted
from previsa.tasks.reading.grid import distinct
from previsa.tasks.reading.keys import combine, product_column
from previsa.tasks.reading.kind_columns import describes_products, key_warning, kind_columns
from previsa.tasks.reading.load import Layout
from previsa.tasks.reading.numbers import DASHES
from previsa.tasks.reading.pivots import MEASURE
from previsa.tasks.reading.table import Table

_FLAGS = {"", "0", "1", "0.0", "1.0", "x", "y", "n", "yes", "no", "true", "false", *DASHES}


def pick_measures(table: Table, layout: Layout, settings: ReadSettings) -> tuple[Table, Layout]:
    """Keeps the rows of the units sold. A measure that may explain them becomes a column."""
    for column in kind_columns(table, layout, layout.labels):
        labels = list(table.cells[column].unique())
        if not _holds_measures(table, layout, column, labels, settings):
            continue
        others = [label for label in labels if label and measure_rank(label) not in (0, 3)]
        if column in layout.keys:
            table = table.noting(key_warning(column, others, settings))
        elif kept := _sales_labels(table, layout, column, labels, settings):
            table, layout = _spread(table, layout, column, kept, settings)
    return table, layout


def holds_flags(cells: pd.Series) -> bool:
    return bool(cells.str.lower().isin(_FLAGS).all())


def _is_named(column: str) -> bool:
    return column == MEASURE or v.is_called(column, v.MEASURE_COLUMN)


def _holds_measures(
    table: Table, layout: Layout, column: str, labels: list[str], settings: ReadSettings
) -> bool:
    drivers = {v.squeeze(name) for name in driver_names(settings)}
    known = [label for label in labels if is_measure(label) or v.squeeze(label) in drivers]
    sales = [label for label in labels if label and measure_rank(label) is not None]
    # After pandas' melt, "variable" may hold the products, and one may be a "Sales Kit".
    beside_products = product_column(layout.labels) is not None or set(sales) & set(known)
    if column == MEASURE or (_is_named(column) and sales and beside_products):
        return True
    if v.is_called(column, v.SCENARIO) and known and (len(labels) == 1 or beside_products):
        return len(labels) == 1 or not describes_products(table, layout, column, known)
    if _is_named(column) and known == labels:
        return True
    if not known or describes_products(table, layout, column, known):
        return False
    if len(labels) == 1 or (layout.document and not any(v.words(label) & v.ACTUAL for label in known)):
        return False
    # Units sold on promotion are sales too, unless the rows are flags.
    for label in known:
        rows = (table.cells[column] == label).to_numpy(bool)
        promoted = v.words(label) & v.DRIVER and not v.words(label) & v.PRICE
        if (
            promoted
            and v.squeeze(label) not in drivers
            and not holds_flags(table.cells[layout.quantity][rows])
        ):
            return False
    totals = [label for label in labels if not label or re.fullmatch(v.TOTAL_WORD, v.fold(label))]
    unknown = set(labels) - {*known, *totals}
    others = [label for label in known if v.words(label) & (v.MONEY | v.PLAN | v.PRICE)]
    return not unknown or bool(len(unknown) < len(known) and set(sales) & set(known) and others)


def _sales_labels(
    table: Table, layout: Layout, column: str, labels: list[str], settings: ReadSettings
) -> list[str]:
    """With those of returns, which are netted later. Empty if the column is to be left as it is."""
    told = [condition for condition in conditions(table, settings.where) if condition.column == column]
    allowed = [label for label in labels if all(condition.allows(label) for condition in told)]
    if any(condition.keeps for condition in told):
        return allowed if len(allowed) == 1 else []
    pivot = table.headings is not None
    if pivot and (
        named := [each for each in allowed if v.squeeze(each) == v.squeeze(settings.quantity or "?")]
    ):
        return named
    ranks = {label: rank for label in allowed if (rank := measure_rank(label)) is not None}
    if not ranks:
        # As "Base" beside "Budget".
        ranks = {label: 0 for label in allowed if not is_measure(label)}
    if settings.year_to_date:
        ranks = {label: 0 for label in ranks if is_running(label)} or ranks
    best = [label for label in ranks if ranks[label] == min(ranks.values())]
    flag = "--quantity " if column == MEASURE else f"--where {quoted(column)}="
    if not best:
        raise DataError(
            f"{table.name} holds no units sold, only {listed(allowed)}. If one of them is, give {flag}NAME."
        )
    if len({re.sub(r"[\W\d_]|s\b", "", v.fold(label)) for label in best if label}) > 1:
        if len(best) == len(labels) and not _is_named(column):
            return []
        raise DataError(f"{table.name}: the units sold could be {listed(best)}. Choose with {flag}NAME.")
    returns = [label for label in allowed if v.words(label) & v.RETURNS and not v.words(label) & v.MONEY]
    return best if v.words(best[0]) & v.NET else [*best, *returns]


def _spread(
    table: Table, layout: Layout, column: str, kept: list[str], settings: ReadSettings
) -> tuple[Table, Layout]:
    codes, values = distinct(table.cells[column])
    sales = values.isin(kept).to_numpy(bool)[codes]
    drivers = {v.squeeze(name) for name in driver_names(settings)}
    passed = [label for label in values if label not in kept]
    beside = [
        each for each in passed if v.squeeze(each) in drivers or v.mentions(each, v.DRIVER | v.AVAILABLE)
    ]
    cells, stored = table.cells.copy(deep=False), dict(table.stored_numbers)
    if beside := [label for label in beside if label not in cells]:
        coded = [distinct(cells[other])[0] for other in (*layout.dates, *layout.labels) if other != column]
        # A column of "EA" and "EUR" follows the measure, and places no row.
        places = combine([0 * codes, *(each for each in coded if combine([each, codes]).max() > codes.max())])
        for label in beside:
            source, rows = np.full(places.max() + 1, -1), np.flatnonzero(codes == list(values).index(label))
            source[places[rows]] = rows
            cells[label] = cells[layout.quantity].array.take(source[places], allow_fill=True, fill_value="")
            if layout.quantity in stored:
                stored[label] = stored[layout.quantity][source[places]] & (source[places] >= 0)
    # Amounts under the same month as the units are no more worth a warning than a column of them.
    surprising = [
        label
        for label in passed
        if label and v.squeeze(label) not in drivers and not (column == MEASURE and v.words(label) & v.MONEY)
    ]
    told = any(condition.column == column for condition in conditions(table, settings.where))
    summary = f"only {listed(kept)} was read as the sales. Left out: {listed(surprising)}."
    table = replace(table, cells=cells, stored_numbers=stored).take(sales)
    netted = any(v.words(label) & v.RETURNS for label in kept[1:])
    labels = [label for label in layout.labels if label != column or netted]
    name = kept[0] if kept[0] and not v.words(kept[0]) <= v.ACTUAL else layout.measure
    noted = table.noting(Finding("measures", "warning", 0 if told else len(surprising), summary))
    return noted, replace(layout, labels=labels, measure=name)
