"""Reads the file of open orders."""

from pathlib import Path

import pandas as pd

from previsa.errors import DataError
from previsa.settings import Settings
from previsa.tasks.planning.columns import LARGEST_NUMBER, Naming, date_column, unread_columns, without_total
from previsa.tasks.planning.plans import receipt_table
from previsa.tasks.reading.findings import listed
from previsa.tasks.reading.side_files import read_side_file

DATE_NAMES = ("ds", "due", "due_date", "due_on", "arrives_on", "arrival_date", "delivery_date", "eta")
QUANTITY_NAMES = (
    "quantity",
    "open_quantity",
    "open_qty",
    "qty",
    "units",
    "on_order",
    "quantidade",
    "cantidad",
    "menge",
)


def read_receipts(path: Path, naming: Naming, settings: Settings) -> tuple[pd.DataFrame, list[str]]:
    """unique_id, ds and quantity, and warnings. Two like rows are two orders, and no rows are none."""
    side = without_total(read_side_file(path, settings, sheet="Receipts"))
    date, quantity = side.table.find(*DATE_NAMES) or date_column(side), side.table.find(*QUANTITY_NAMES)
    if not (date and quantity):
        raise DataError(
            f"{side.table.name} needs the item, ds (the day on which an order is on the shelf) and quantity."
            f"\nIts columns: {listed(side.table.columns)}."
        )
    shown = [*side.key_columns(naming.keys), date, quantity]
    if side.table.cells.empty:
        return receipt_table(), []
    receipts = pd.DataFrame(
        {"unique_id": side.ids(naming.keys), "ds": side.dates(date), "quantity": side.numbers(quantity)}
    )
    amounts = receipts["quantity"]
    side.reject(amounts < 0, shown, "an open order cannot be negative.")
    side.reject(amounts > LARGEST_NUMBER, shown, "a quantity is too large to be meant.")
    side.finish()
    side.reject(amounts.isna(), shown, "an open order needs its quantity.")
    problem = "an open order needs its date. If none is known, count it in on_order in the items file."
    side.reject(receipts["ds"].isna() & (amounts > 0), shown, problem)
    side.finish()
    return receipt_table(receipts[amounts > 0]), unread_columns(side, shown, ["ds", "quantity"])
