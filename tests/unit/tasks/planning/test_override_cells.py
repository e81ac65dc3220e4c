from datetime import datetime
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from previsa import DataError, Settings
from previsa.models.overrides.adjustments import override_table
from previsa.models.panel.periods import MONTHLY
from previsa.tasks.planning.columns import Naming
from previsa.tasks.planning.override_file import read_overrides

MAY, JUNE = datetime(2024, 5, 1), datetime(2024, 6, 1)
FAMILY = "[family=F1]"


def read(path, standing=None, keys=("product",)):
    settings = Settings(groups=["family", "store", "store/family"])
    overrides, _ = read_overrides(Path(path), override_table(standing), Naming(keys, MONTHLY, 0), settings)
    return overrides


def read_text(text, **given):
    Path("plan.csv").write_text(text)
    return read("plan.csv", **given)


def brief(overrides):
    return [
        (row.unique_id, row.ds.month, row.forecast if pd.isna(row.change) else f"{row.change:+.0%}")
        for row in overrides.itertuples()
    ]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "level,group,ds,forecast\nfamily,F1,2024-05,900\nTotal,,2024-06,+10%\n",
            [(FAMILY, 5, 900), ("[total]", 6, "+10%")],
        ),
        (
            "family,month,change\nF1,2024-05,10%\nF1,2024-06,-0.2\n",
            [(FAMILY, 5, "+10%"), (FAMILY, 6, "-20%")],
        ),
        ("family,2024-05,2024-06\nF1,+10%,900\n", [(FAMILY, 5, "+10%"), (FAMILY, 6, 900)]),
        (
            "unique_id,ds,forecast\n[family=F1],2024-05,900\nA,2024-05,5\n",
            [("A", 5, 5), (FAMILY, 5, 900)],
        ),
        ("product,family,month,forecast\nA,F1,2024-05,7\n,F1,2024-05,900\n", [("A", 5, 7), (FAMILY, 5, 900)]),
        (
            "store,family,month,forecast\nN,F1,2024-05,7\n,F1,2024-05,900\n",
            [(FAMILY, 5, 900), ("[store/family=N/F1]", 5, 7)],
        ),
        ("level,group,ds,forecast\n", []),
        ("product,month,forecast,change\nA,2024-05,7,250\n", [("A", 5, 7)]),
        (
            "level,group,ds,forecast,statistical\ntotal,total,2024-05,5,5\nfamily,F1,2024-05,4,3\n",
            [(FAMILY, 5, 4)],
        ),
    ],
)
def test_a_group_and_a_change_can_be_written_in_several_ways(text, expected):
    assert brief(read_text(text)) == expected


def test_one_of_several_keys_names_a_group():
    text = "store,product,month,forecast\nN,A,2024-05,7\nN,,2024-05,900\n"
    assert brief(read_text(text, keys=("store", "product"))) == [("N/A", 5, 7), ("[store=N]", 5, 900)]


def test_the_overrides_table_can_be_given_back():
    overrides = read_text("level,group,ds,forecast\nfamily,F1,2024-05,+150%\ntotal,total,2024-06,900\n")
    pd.testing.assert_frame_equal(read_text(overrides.to_csv(index=False)), overrides)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("family,month,forecast\nF1,2024-05,110%\n", "needs its sign"),
        ("family,month,change\nF1,2024-05,10\n", "write a change in percent"),
        ("family,month,change\nF1,2024-05,-120%\n", "more than 100%"),
        ("family,month,change\nF1,2024-05,+5%\nF2,,+5%\n", "needs its period"),
        ("family,month,forecast\nF1,2024-05,+10%\nF1,2024-05,10\n", "Keep one"),
        ("product,month,change\nA,2024-05,+5%\n", "a change is for a group"),
        ("family,phase_out\nF1,2024-05-01\n", "for one item, not a group"),
        ("product,family,month,forecast\n,F1,2024-05,7\n,,2024-05,9\n", "name no series"),
    ],
)
def test_what_could_be_misread_is_refused(text, message):
    with pytest.raises(DataError, match=message):
        read_text(text)


def hand_back(family, standing=None, sheets=("Forecasts", "Published", "Totals", "Published totals")):
    items = [["unique_id", MAY, JUNE, "reason", "phase_out", "successor"], ["A", 10, 20]]
    totals = [["unique_id", "level", "group", MAY, JUNE, "reason"], ["[total]", "total", "total", 30, 60]]
    row = [FAMILY, "family", "F1"]
    contents = {"Totals": [*totals, [*row, *family]], "Published totals": [*totals, [*row, 10 / 3, 20]]}
    book = openpyxl.Workbook()
    for name in sheets:
        sheet = book.create_sheet(name)
        for cells in contents.get(name, items):
            sheet.append(cells)
    book.save("planner.xlsx")
    return read("planner.xlsx", standing)


def test_the_workbooks_totals_are_edited_as_its_forecasts_are():
    assert hand_back([10 / 3, 20]).empty
    edited = hand_back(["+10%", 25, "fair"])
    assert brief(edited) == [(FAMILY, 5, "+10%"), (FAMILY, 6, 25)]
    assert set(edited["reason"]) == {"fair"}
    assert brief(hand_back([None, 25], edited)) == [(FAMILY, 6, 25)]
    with pytest.raises(DataError, match='its sheet "Published totals"'):
        hand_back([5, 20], sheets=("Forecasts", "Published", "Totals"))
