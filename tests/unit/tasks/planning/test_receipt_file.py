from pathlib import Path

import pandas as pd
import pytest

from previsa import DataError, Settings
from previsa.models.panel.periods import MONTHLY
from previsa.tasks.planning.columns import Naming
from previsa.tasks.planning.receipt_file import read_receipts


def read(text):
    Path("receipts.csv").write_text(text)
    return read_receipts(Path("receipts.csv"), Naming(("store", "sku"), MONTHLY, 0), Settings())


def test_open_orders_keep_their_day():
    receipts, warnings = read(
        "Store;SKU;Supplier;Due date;Qty\nN;007;Acme;14.03.2024;1.200,5\nN;008;Acme;;0\n"
    )
    assert receipts.to_numpy().tolist() == [["N/007", pd.Timestamp("2024-03-14"), 1200.5]] and warnings == []


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("unique_id,ds,quantity\nA,2024-03-14,-5\n", "cannot be negative"),
        ("unique_id,ds,quantity\nA,2024-03-14,n/a\n", "needs its quantity"),
        ("unique_id,ds,quantity\nA,2024-03-14,5\nB,,5\n", r"(?s)needs its date.*line 3"),
        ("unique_id,ds,quantity\nA,2024-03-14,5\nB,soon,5\n", "must be a date"),
        ("unique_id,quantity\nA,5\n", "needs the item, ds"),
    ],
)
def test_a_bad_file_is_refused(text, said):
    with pytest.raises(DataError, match=said):
        read(text)
