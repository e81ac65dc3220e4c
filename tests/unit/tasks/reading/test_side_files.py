from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from previsa.errors import DataError
from previsa.models.panel.periods import MONTHLY
from previsa.settings.inputs import InputSettings
from previsa.tasks.reading.pivots import PERIOD, VALUE
from previsa.tasks.reading.side_files import read_side_file


def side_file(text, encoding="utf-8", **settings):
    Path("side.csv").write_bytes(text.encode(encoding))
    return read_side_file("side.csv", InputSettings(**settings))


def test_items_are_read_as_a_brazilian_spreadsheet_saves_them():
    side = side_file(
        "Itens;;\r\n\r\nProduto;Lead Time;Nível\r\n007;1,5;95%\r\n'=Pão;;0,9\r\nNA;1.200,5;\r\n", "cp1252"
    )
    assert list(side.ids()) == ["007", "=Pão", "NA"]
    np.testing.assert_array_equal(side.numbers(side.table.find("lead_time")), [1.5, np.nan, 1200.5])
    np.testing.assert_array_equal(side.numbers("Nível", percent=True), [0.95, 0.9, np.nan])
    side.finish()


def test_the_keys_of_the_sales_make_the_ids():
    assert list(side_file("SKU,Store,x\nA,North,1\n").ids(["store", "sku"])) == ["North/A"]


def test_all_problems_are_refused_together_with_their_lines():
    side = side_file("sku,month,forecast\nA,2024-01,1O5\n\nB,soon,2\n,2024-02,-3\n")
    side.ids(), side.dates("month")
    side.reject(side.numbers("forecast") < 0, ["forecast"], "a forecast cannot be negative.")
    with pytest.raises(DataError) as refusal:
        side.finish()
    for part in ('line 2: "1O5"', 'line 4: "soon"', 'line 5: "-3"', "name no series"):
        assert part in str(refusal.value)


def test_a_workbook_with_months_across_the_top_is_unpivoted():
    months = pd.date_range("2024-01-31", periods=2, freq="ME")
    with pd.ExcelWriter("plan.xlsx") as book:
        pd.DataFrame({"a": [1], "b": [2]}).to_excel(book, sheet_name="Orders", index=False)
        plan = pd.DataFrame({"unique_id": ["007", "B"], months[0]: [1.125, 3], months[1]: [None, 4]})
        plan.assign(reason=["fair", ""]).to_excel(book, sheet_name="Forecasts", index=False)
    side = read_side_file("plan.xlsx", InputSettings(decimal=","), sheet="forecasts").unpivot()
    assert list(side.ids()) == ["007", "007", "B", "B"]
    assert list(side.dates(PERIOD, MONTHLY).dt.strftime("%m-%d")) == ["01-01", "02-01"] * 2
    np.testing.assert_array_equal(side.numbers(VALUE), [1.125, np.nan, 3, 4])
    assert list(side.text("reason")) == ["fair", "fair", "", ""]
    assert side.table.place(3) == 'row 3, column "2024-02-29"'


def test_a_header_alone_is_an_empty_list():
    side = side_file("unique_id,ds,forecast\n")
    assert len(side.ids()) == len(side.dates("ds", MONTHLY)) == len(side.numbers("forecast")) == 0
    assert side.unpivot() is None
    side.finish()


def test_an_ambiguous_number_is_settled_by_the_decimal_setting():
    side = side_file("sku;cost\nA;1.250\n")
    side.numbers("cost")
    with pytest.raises(DataError, match="--decimal"):
        side.finish()
    assert side_file("sku;cost\nA;1.250\n", decimal=",").numbers("cost")[0] == 1250
