from datetime import datetime
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from support.runs import AWKWARD_NAMES, publish_runs
from support.sales import seasonal_sales

from previsa import DataError, Settings
from previsa.models.overrides.adjustments import override_table
from previsa.models.panel.periods import FREQUENCIES
from previsa.tasks.outputs.report.workbook import write_workbook
from previsa.tasks.planning.columns import Naming
from previsa.tasks.planning.override_file import read_overrides

MAY, JUNE = datetime(2024, 5, 1), datetime(2024, 6, 1)
HEADER = ["unique_id", MAY, JUNE, "reason", "phase_out", "successor"]
PUBLISHED = [["007", 10 / 3, 20, None, None, None], ["B", 30, 40, None, None, None]]


def read(path, standing=None, freq="monthly", keys=("product",)):
    naming = Naming(keys, FREQUENCIES[freq], 0)
    return read_overrides(Path(path), override_table(standing), naming, Settings())


def read_text(text, standing=None, freq="monthly"):
    Path("plan.csv").write_text(text)
    return read("plan.csv", standing, freq)[0]


def hand_back(rows, standing=None, header=HEADER, name="planner.xlsx", published=PUBLISHED):
    book = openpyxl.Workbook()
    book.active.title = "Forecasts"
    for row in (header, *rows):
        book.active.append(row)
    hidden = book.create_sheet("Published")
    hidden.sheet_state = "hidden"
    for row in (HEADER, *published):
        hidden.append(row)
    book.save(name)
    return read(name, standing)[0]


def brief(overrides):
    """Each row's filled cells, without its source."""
    rows = overrides.drop(columns="source").to_numpy(object)
    return [tuple(cell for cell in row if pd.notna(cell) and cell != "") for row in rows]


def test_numbers_and_ends_share_one_list():
    overrides = read_text(
        "unique_id,ds,forecast,phase_out,successor,reason\n"
        "A,2024-05-31,0,,,strike\nA,2024-06-01,,,,\nB,2024-06-01,5,2024-06-01,,\nB,,,,C,new formula\n"
    )
    assert brief(overrides) == [("A", MAY, 0, "strike"), ("B", JUNE, 5), ("B", JUNE, "C", "new formula")]
    assert set(overrides["source"]) == {"plan.csv"}


@pytest.mark.parametrize(
    "text",
    [
        "Product;Month;Forecast\nA;mai/24;1.234,5\n",
        "product,May 2024,Jun 2024\nA,1234.5,\n",
        "unique_id,ds,forecast\nA,2024-05,1234.5\nA,2024-05,1234.5\n",
        "unique_id,ds,forecast,statistical\nA,2024-05-01,1234.5,7\nA,2024-06-01,7.25,7.25\n",
    ],
    ids=["dialect", "months across", "repeated row", "edited export"],
)
def test_other_forms_of_a_list(text):
    assert brief(read_text(text)) == [("A", MAY, 1234.5)]


def test_a_list_replaces_what_stood_and_an_empty_one_clears_it():
    standing = read_text("unique_id,phase_out\nA,2024-06\n")
    assert brief(standing) == [("A", JUNE)]
    assert brief(read_text("unique_id,successor\nB,C\n", standing)) == [("B", "C")]
    assert read_text("unique_id,ds,forecast\n", standing).empty


def test_a_misspelt_column_is_named():
    Path("plan.csv").write_text("unique_id,phase_out,sucessor\nA,2024-06,B\n")
    assert read("plan.csv")[1] == ['plan.csv: the column "sucessor" was not used. Did you mean "successor"?']


def test_a_row_whose_forecast_is_missing_is_named():
    Path("plan.csv").write_text("unique_id,ds,forecast\nA,2024-05,#N/A\n")
    assert read("plan.csv")[1] == ['plan.csv: rows with no forecast were skipped. (line 2: "#N/A")']


def test_a_successor_needs_every_key():
    Path("plan.csv").write_text("store,sku,successor\nnorth,1,north/2\nsouth,1,2\n")
    with pytest.raises(DataError, match=r'whole id, as store/sku\.\n  line 3: "south"'):
        read("plan.csv", keys=("store", "sku"))


def test_weeks_are_moved_to_the_first_day_of_ours():
    overrides = read_text("unique_id,ds,forecast\nA,2024-05-12,1\nA,2024-05-19,2\n", freq="weekly")
    assert overrides["ds"].tolist() == [datetime(2024, 5, 6), datetime(2024, 5, 13)]


@pytest.mark.parametrize(
    ("text", "freq", "said"),
    [
        ("unique_id,ds,forecast\nA,2024-05,-5\n", "monthly", r"(?s)cannot be negative.*line 2"),
        ("product,May 2024,Jun 2024\nA,1,-5\n", "monthly", 'line 2, column "Jun 2024"'),
        ("unique_id,ds,forecast\nA,2024-05,+10%\n", "monthly", "must be a number"),
        ("unique_id,ds,forecast\nA,2024-05,1\nA,,5\n", "monthly", "needs its period"),
        ("unique_id,ds,forecast\nA,2024-05-06,1\nA,2024-05-13,2\n", "monthly", "different forecasts"),
        ("unique_id,ds,forecast\nA,2024-Q2,300\n", "monthly", "for one month"),
        ("unique_id,ds,forecast\nA,2024-05,300\n", "weekly", "for one week"),
        ("unique_id,ds,forecast\nA,2024-05-01,3\nA,2024-06-01,3\n", "weekly", "for one week"),
        ("unique_id,phase_out\nA,03/04/2024\n", "monthly", "--date-order"),
        ("unique_id,phase_out\nA,2024-05\nA,2024-06\n", "monthly", "more than one phase_out"),
        ("unique_id,successor\nA,A\n", "monthly", "cannot succeed itself"),
        ("unique_id,successor\nA,B\nB,A\n", "monthly", "in a circle"),
        ("unique_id,ds,forecast,successor\nA,2024-05,,B\n", "monthly", "under phase_out"),
        ("product,month,quantity\nA,2024-05,5\n", "monthly", "needs the columns ds and forecast"),
        (
            "unique_id,2024-05,2024-06,reason,phase_out,successor\nA,1,2,,,\nB,3,4,,,\n",
            "monthly",
            "whole workbook",
        ),
    ],
)
def test_a_bad_list_is_refused(text, freq, said):
    with pytest.raises(DataError, match=said):
        read_text(text, freq=freq)


def test_only_the_changed_cells_of_a_workbook_become_overrides():
    sorted_and_summed = [["B", 30, 0, "strike"], ["007", 3.33333333333333, 20], [None, 33.3, 20]]
    assert brief(hand_back(sorted_and_summed)) == [("B", JUNE, 0, "strike")]


def test_a_workbook_leaves_other_overrides_standing_even_with_rows_and_columns_deleted():
    standing = read_text("unique_id,ds,forecast,phase_out\n007,2024-06,20,\nB,2024-05,30,2025-01\n")
    published = [PUBLISHED[0], ["B", 30, 40, None, datetime(2025, 1, 1), None]]
    assert hand_back(published, standing, published=published).equals(standing)
    assert hand_back([["B", 40]], standing, ["unique_id", JUNE], published=published).equals(standing)


def test_an_emptied_cell_withdraws_its_override():
    standing = read_text("unique_id,ds,forecast,phase_out\nB,2024-05,30,2025-01\nB,2024-06,40,\n")
    published = [["B", 30, 40, None, datetime(2025, 1, 1), None]]
    assert brief(hand_back([["B", None, 40]], standing, published=published)) == [("B", JUNE, 40)]


def test_a_last_row_that_was_emptied_is_no_footer():
    standing = read_text("unique_id,ds,forecast\nTotal care soap,2024-05,30\n")
    published = [*PUBLISHED, ["Total care soap", 30, 40]]
    assert hand_back([*PUBLISHED, ["Total care soap"]], standing, published=published).empty


def test_a_workbook_takes_a_phase_out_and_a_successor_whose_name_is_a_number():
    assert brief(hand_back([["B", 30, 40, "relaunch", JUNE, 4711]])) == [("B", JUNE, "4711", "relaunch")]


def test_two_planners_add_up_and_one_can_type_a_cell_back():
    first = hand_back([["B", 99, 40]], name="north.xlsx")
    both = hand_back([["007", 5, 20], ["B", 30, 40]], first, name="south.xlsx")
    assert brief(both) == [("007", MAY, 5), ("B", MAY, 99)]
    assert hand_back([["B", 99, 40]], both, name="north.xlsx").equals(both)
    assert brief(hand_back([["B", 30, 40]], both, name="north.xlsx")) == [("007", MAY, 5), ("B", MAY, 30)]


@pytest.mark.parametrize(
    ("rows", "header", "said"),
    [
        ([["B", 30, "lots"]], HEADER, r'row 2, column "2024-06-01": "lots"'),
        ([["B", 30, "=B2*2"]], HEADER, "must be a number"),
        ([["B", 30, 40], ["B", 31, 40]], HEADER, "different forecasts"),
        ([["B", 30, 40]], ["name", MAY, JUNE], "with the column unique_id"),
    ],
)
def test_a_bad_workbook_is_refused(rows, header, said):
    with pytest.raises(DataError, match=said):
        hand_back(rows, header=header)


def test_what_a_run_writes_comes_back_unchanged_whatever_the_names(previsa_cli):
    sales = seasonal_sales(len(AWKWARD_NAMES), 8)
    names = dict(zip(sales["unique_id"].unique(), AWKWARD_NAMES, strict=True))
    sales = sales.replace({"unique_id": names}).assign(size="12", comment="May 2024")
    given = [
        {"unique_id": "=1+1", "ds": datetime(2020, 10, 1), "forecast": 1 / 3, "reason": "+10% for a fair"},
        {"unique_id": "007", "phase_out": datetime(2020, 11, 15), "successor": "'=quoted"},
    ]
    (run,) = publish_runs(Path("previsa-data"), sales, overrides=pd.DataFrame(given))
    standing = run.table("overrides")
    write_workbook(run, Path("planner.xlsx"))
    assert read("planner.xlsx", standing)[0].equals(standing)
    for name in ("list.csv", "list.xlsx", "list.parquet"):
        assert previsa_cli("export", "overrides", "-o", name)[0] == 0
        overrides, warnings = read(name)
        pd.testing.assert_frame_equal(overrides.assign(source=""), standing)
        assert warnings == []
