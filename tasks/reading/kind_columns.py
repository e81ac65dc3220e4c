"""Finds the columns that may say what kind of row each is, as against what kind of product."""

from collections.abc import Iterable, Sequence

import numpy as np

from previsa.settings.inputs import InputSettings
from previsa.tasks.reading import vocabulary as v
from previsa.tasks.reading.findings import Finding, listed, quoted
from previsa.tasks.reading.grid import distinct
from previsa.tasks.reading.keys import combine, product_column
from previsa.tasks.reading.load import Layout
from previsa.tasks.reading.pivots import SERIES
from previsa.tasks.reading.row_words import is_status, is_type
from previsa.tasks.reading.table import Table

_MOST_KINDS, _ROWS_JUDGED = 40, 5000
# With fewer rows to a product, all of them may be of one kind by chance.
_TELLING_ROWS = 3


def kind_columns(table: Table, layout: Layout, among: Iterable[str]) -> list[str]:
    """Those with few values, that name no product, customer or place: a chain may be called Target."""
    taken = {*layout.dates, layout.quantity, layout.document, *layout.drivers.values(), SERIES}
    return [
        column
        for column in among
        if column not in taken
        and v.product_rank(column) is None
        and not v.words(column) & (v.CUSTOMER | v.PLACE - v.STATUS | v.PARTY)
        and table.cells[column][:_ROWS_JUDGED].nunique() <= _MOST_KINDS
    ]


def describes_products(table: Table, layout: Layout, column: str, marked: Sequence[str]) -> bool:
    """Whether each product keeps to one value, as with the brand "Budget" or the status "Cancelled"."""
    others = [label for label in layout.keys or layout.labels if label != column]
    product = product_column(others) or next(iter(others), None)
    if product is None or (layout.document and not v.words(column) & (v.PRODUCT | v.GROUP - v.TYPE)):
        return False
    products, (codes, values) = distinct(table.cells[product])[0], distinct(table.cells[column])
    rows = values.isin(marked).to_numpy(bool)[codes]
    steady = combine([products, codes]).max() == products.max() and (len(values) > 1 or not layout.document)
    if not (layout.document or is_status(column) or is_type(column)) or v.words(column) & v.PRODUCT:
        return bool(steady and (not layout.document or rows.sum() > len(np.unique(products[rows]))))
    return bool(steady and rows.sum() >= _TELLING_ROWS * len(np.unique(products[rows])))


def key_warning(column: str, labels: Sequence[str], settings: InputSettings) -> Finding:
    """A key keeps its series, which a workspace may have stored. Who names it as one has chosen so."""
    named = [*settings.key, *(condition.split("=")[0] for condition in settings.where)]
    told = v.squeeze(column) in map(v.squeeze, named)
    summary = (
        f"{quoted(column)} is a key of this workspace, so {listed(labels)} stay series of their own. "
        "A new workspace would read only the units sold."
    )
    return Finding("kept_series", "warning", 0 if told else len(labels), summary)
