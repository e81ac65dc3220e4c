"""The workbook's totals and orders, and what comes of handing it back."""

from datetime import datetime

import pandas as pd
import pytest
from openpyxl import load_workbook
from support.runs import publish_runs
from support.sales import seasonal_sales

from previsa.models.panel.periods import MONTHLY
from previsa.settings import Settings
from previsa.tasks.outputs.report import excerpt, groups
from previsa.tasks.outputs.report.workbook import write_workbook
from previsa.tasks.planning.columns import Naming
from previsa.tasks.planning.override_file import read_overrides

FAMILIES = ["=1+1", "007"]
SALES = seasonal_sales(6, 24).assign(family=pd.Series(FAMILIES).repeat(72).to_numpy())
ITEMS = pd.DataFrame(
    {
        "unique_id": SALES["unique_id"].unique(),
        "unit_value": [1, 1, 1, 1, 50, 90],
        "lead_time": 1,
        "on_hand": 500,
    }
)
JANUARY, FEBRUARY, MARCH = (datetime(2022, month, 1) for month in (1, 2, 3))


def publish(root, overrides):
    return publish_runs(root, SALES, items=ITEMS, overrides=overrides, groups=["family"], horizon=3)[0]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    standing = pd.DataFrame([{"unique_id": "[family=007]", "ds": MARCH, "change": -0.2}])
    return publish(tmp_path_factory.mktemp("families"), standing)


def frame(sheet):
    header, *rows = sheet.iter_rows(values_only=True)
    return pd.DataFrame(rows, columns=pd.Index(header, object)).set_index("unique_id")


def hand_back(run, path):
    return read_overrides(path, run.table("overrides"), Naming([], MONTHLY, 0), Settings(groups=["family"]))[
        0
    ]


def test_the_sheets_hold_the_tables_figures(run):
    book = load_workbook(run.path / "planner.xlsx")
    shown = ["Forecasts", "Totals", "Value", "Stock", "Alarms", "Orders", "Projected stock", "Read me"]
    assert [sheet.title for sheet in book if sheet.sheet_state == "visible"] == shown
    totals, months = run.table("totals"), [JANUARY, FEBRUARY, MARCH]
    assert frame(book["Totals"])["group"].tolist() == ["total", *sorted(FAMILIES)]
    for sheet, column in (("Totals", "forecast"), ("Value", "value")):
        assert frame(book[sheet])[months].to_numpy().ravel() == pytest.approx(totals[column])
    assert [cell.coordinate for row in book["Totals"]["D2:F4"] for cell in row if cell.font.b] == ["F3"]
    orders, listed = run.table("orders").set_index("unique_id"), frame(book["Orders"]).sort_index()
    assert listed["explanation"].tolist() == orders["explanation"].tolist()
    assert listed["runs_out"].tolist() == orders["runs_out"].tolist()
    assert listed["fill_rate"].tolist() == pytest.approx(orders["fill_rate"].tolist())
    stock = frame(book["Projected stock"]).drop(columns="family").to_numpy().ravel()
    assert stock == pytest.approx(run.table("projected_stock")["stock"], abs=0.006)


def test_edited_totals_come_back_as_the_next_runs_totals(run, tmp_path):
    assert hand_back(run, run.path / "planner.xlsx").equals(run.table("overrides"))
    book = load_workbook(run.path / "planner.xlsx")
    sheet = book["Totals"]
    sheet["D2"], sheet["E4"], sheet["G4"], sheet["F3"] = 5000, "+10%", "trade fair", None
    book.save(tmp_path / "edited.xlsx")
    after = publish(tmp_path / "next", hand_back(run, tmp_path / "edited.xlsx"))
    totals = after.table("totals").set_index(["group", "ds"])
    moved = totals["forecast"] / totals["statistical"]
    assert totals["forecast"]["total", JANUARY] == pytest.approx(5000)
    assert (moved["=1+1", FEBRUARY], moved["007", MARCH]) == pytest.approx((1.1, 1))
    assert "trade fair" in set(after.table("forecasts")["reason"])


def test_past_its_size_it_opens_by_saying_so_and_leaves_the_rest_alone(run, tmp_path, monkeypatch):
    monkeypatch.setattr(excerpt, "MOST_SERIES", 2)
    monkeypatch.setattr(groups, "MOST_GROUPS", 1)
    write_workbook(run, tmp_path / "part.xlsx")
    book = load_workbook(tmp_path / "part.xlsx")
    assert frame(book["Forecasts"]).index.tolist() == ["S004", "S005"]
    assert frame(book["Totals"])[JANUARY].tolist() == pytest.approx([run.table("totals")["forecast"][0]])
    assert "2 of the 6 series" in book.active["B2"].value and "leaves out 2 groups" in book.active["B3"].value
    assert hand_back(run, tmp_path / "part.xlsx").equals(run.table("overrides"))
