"""`previsa export`, and the planner's workbook."""

import csv
import errno
import io
import zipfile
from datetime import datetime
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from openpyxl import load_workbook
from support.runs import AWKWARD_NAMES, publish_runs
from support.sales import seasonal_sales

from previsa.errors import SettingsError
from previsa.escaping import unescape_formula
from previsa.tasks.outputs import export as exporting
from previsa.tasks.outputs.export import export_table


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    sales = seasonal_sales(len(AWKWARD_NAMES), 26).assign(unique_id=np.repeat(AWKWARD_NAMES, 26))
    sales.loc[(sales["ds"] == sales["ds"].max()) & (sales["unique_id"] == "=1+1"), "y"] *= 9
    items = pd.DataFrame({"unique_id": ["007"], "lead_time": 1, "on_hand": 0})
    overrides = pd.DataFrame(
        [
            {"unique_id": "007", "ds": "2022-04-01", "forecast": 123.0, "reason": "=promo"},
            {"unique_id": "__proto__", "phase_out": "2022-06-15", "successor": "=1+1"},
        ]
    )
    return publish_runs(tmp_path_factory.mktemp("names"), sales, last=1, items=items, overrides=overrides)


@pytest.fixture
def export(runs, previsa_cli):
    return lambda *arguments: previsa_cli("export", *arguments, "--workspace", runs[0].path.parents[1])


def values(sheet):
    return [list(row) for row in sheet.iter_rows(values_only=True)]


def assert_nothing_runs(path):
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            tags = {node.tag.split("}")[-1] for node in ElementTree.fromstring(archive.read(member)).iter()}
            assert not tags & {"f", "hyperlink"}


def test_csv_keeps_every_digit_and_its_names_come_back(runs, export):
    status, out, err = export("forecasts")
    assert (status, err) == (0, "") and export("forecasts", "-o", "f.CSV") == (0, "", "")
    assert Path("f.CSV").read_text(encoding="utf-8") == out
    assert "\n'=1+1,2022-03-01," in out and ",'=promo\n" in out
    found = pd.read_csv(io.StringIO(out), dtype={"unique_id": str}, float_precision="round_trip")
    expected = runs[-1].table("forecasts")
    assert found["unique_id"].map(unescape_formula).tolist() == expected["unique_id"].tolist()
    assert found["forecast"].tolist() == expected["forecast"].tolist()


def test_a_carriage_return_starts_no_row():
    export_table(pd.DataFrame({"unique_id": ["a\r=1+1"], "y": [2]}), "sales", Path("f.csv"))
    with Path("f.csv").open(newline="") as file:
        assert list(csv.reader(file)) == [["unique_id", "y"], ["a\r=1+1", "2"]]


def test_parquet_is_exact_and_an_earlier_run_can_be_named(runs, export):
    assert export("forecasts", "--run", "r0001", "-o", "f.parquet")[0] == 0
    pd.testing.assert_frame_equal(pd.read_parquet("f.parquet"), runs[0].table("forecasts"))


@pytest.mark.parametrize("cells_at_once", [1, 1000])
def test_xlsx_has_real_dates_and_numbers_and_names_as_written(runs, export, monkeypatch, cells_at_once):
    monkeypatch.setattr("previsa.tasks.outputs.sheet_rows._CELLS_AT_ONCE", cells_at_once)
    assert export("sales", "-o", "f.xlsx")[0] == 0
    sales = runs[-1].table("sales")
    assert values(load_workbook("f.xlsx")["sales"]) == [list(sales), *sales.to_numpy().tolist()]
    assert_nothing_runs("f.xlsx")


def test_every_table_can_be_written_as_xlsx(runs, export):
    for name in runs[0].table_names:
        assert export(name, "--run", "r0001", "-o", "f.xlsx")[0] == 0
        table, rows = runs[0].table(name), values(load_workbook("f.xlsx")[name])
        assert (rows[0], len(rows)) == (list(table), len(table) + 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["forecast"], 'Did you mean "forecasts"?'),
        (["sales", "--run", "r0009"], "has no run r0009"),
        (["sales", "-o", "f.xls"], "End its name in .csv, .parquet, .xlsx"),
        (["sales", "-o", "missing/f.csv"], "there is no folder missing"),
        (["sales", "-o", "folder.csv"], "Cannot write folder.csv: Is a directory"),
        (["workbook"], "previsa export workbook -o planner.xlsx"),
        (["report", "-o", "f.csv"], "needs a .html file"),
    ],
)
def test_a_wrong_call_says_what_to_do_and_writes_nothing(export, arguments, message):
    Path("folder.csv").mkdir()
    status, out, err = export(*arguments)
    assert (status, out) == (2, "") and message in err
    assert list(Path().rglob("*")) == [Path("folder.csv")]


def test_a_published_run_is_never_overwritten(runs, export):
    status, _, err = export("sales", "-o", runs[0].path.parents[1] / "current" / "forecasts.parquet")
    assert status == 2 and "never rewritten" in err
    assert "forecast" in runs[-1].table("forecasts")


@pytest.mark.parametrize(
    ("column", "message"),
    [(np.zeros(1_048_576), "has 1,048,576 rows.* 1,048,575"), (["x" * 40_000], "row 2: a text has 40,000")],
)
def test_what_excel_cannot_hold_is_refused_and_the_old_file_stays(column, message):
    Path("f.xlsx").write_text("old")
    with pytest.raises(SettingsError, match=message):
        export_table(pd.DataFrame({"y": column}), "sales", Path("f.xlsx"))
    assert [path.read_text() for path in Path().iterdir()] == ["old"]


def test_a_full_disk_leaves_the_old_file(export, monkeypatch):
    def write_half(table, name, target):
        target.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("f.csv").write_text("old")
    monkeypatch.setitem(exporting.WRITERS, ".csv", write_half)
    assert "No space left on device" in export("sales", "-o", "f.csv")[2]
    assert [path.read_text() for path in Path().iterdir()] == ["old"]


def test_the_report_is_copied_out(runs, export):
    assert export("report", "--run", "r0001", "-o", "january.html")[0] == 0
    assert Path("january.html").read_bytes() == (runs[0].path / "report.html").read_bytes()


def test_the_workbook_has_periods_across_the_top_and_a_hidden_copy(runs, export):
    assert export("workbook", "-o", "plan.xlsx")[0] == 0
    book = load_workbook("plan.xlsx")
    assert book.sheetnames[0] == "Forecasts"
    assert {"Stock", "Alarms", "Orders", "Read me"} < set(book.sheetnames)
    months = [datetime(2022, month, 1) for month in range(3, 9)]
    header, *rows = values(book["Forecasts"])
    assert header == ["unique_id", *months, "reason", "phase_out", "successor"]
    assert [row[0] for row in rows] == sorted(AWKWARD_NAMES)
    for sheet, table, column in (("Forecasts", "forecasts", "forecast"), ("Stock", "decisions", "quantity")):
        numbers = [cell for row in values(book[sheet])[1:] for cell in row[1:7]]
        assert numbers == pytest.approx(runs[-1].table(table)[column].tolist(), rel=1e-15)
    by_name = {row[0].value: row for row in book["Forecasts"].iter_rows()}
    assert [(cell.value, cell.font.b) for cell in by_name["007"][1:4] if cell.font.b] == [(123, True)]
    assert [cell.value for cell in by_name["__proto__"][-2:]] == [datetime(2022, 6, 15), "=1+1"]
    assert values(book["Published"]) == [header, *rows] and book["Published"].sheet_state == "hidden"
    assert {book[name].freeze_panes for name in book.sheetnames[:4]} == {"B2"}
    assert ["=1+1", "series", "yes", "more than forecast"] in [row[:4] for row in values(book["Alarms"])]
    assert values(book["Orders"])[1][:2] == ["007", runs[-1].table("orders")["order_now"][0]]
    assert_nothing_runs("plan.xlsx")
