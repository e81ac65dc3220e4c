from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from previsa import DataError, Settings
from previsa.models.panel import Panel
from previsa.models.panel.periods import FREQUENCIES, MONTHLY
from previsa.tasks.planning.columns import Naming
from previsa.tasks.planning.item_file import read_items
from previsa.tasks.planning.plans import Plans, item_table


def read(text, keys=("product",), freq="monthly", encoding="utf-8", **settings):
    Path("items.csv").write_text(text, encoding=encoding)
    items, warnings = read_items(Path("items.csv"), Naming(keys, FREQUENCIES[freq], 0), Settings(**settings))
    return items.set_index("unique_id"), warnings


def test_a_file_is_read_as_a_spreadsheet_saves_it():
    text = "Itens\n\nLoja;SKU;Lead time;Stock on hand;MOQ\nSão Paulo;007;1,5;1.200,00;\n"
    items, warnings = read(text, keys=("loja", "sku"), encoding="cp1252")
    given = ["lead_time", "on_hand", "minimum_order", "review_period", "on_order"]
    assert items.loc["São Paulo/007", given].tolist() == [1.5, 1200, 0, 1, 0]
    assert warnings == []


def test_a_service_level_is_given_or_follows_from_costs():
    rows = "A,0.95,,\nB,97.5%,,\nC,99,,\nD,,3,1\nE,0.8,3,1\nF,,,\n"
    items, _ = read("product,service_level,shortage_cost,excess_cost\n" + rows)
    np.testing.assert_allclose(items["service_level"], [0.95, 0.975, 0.99, 0.75, 0.8, np.nan])


def test_a_column_name_may_give_the_unit_of_time():
    header = "product,lead_time_days,lead_time_sd_days,review_period_weeks,holding_cost_per_year,"
    items, _ = read(header + "production_rate_per_day\nA,21,3.5,2,365.25,10\n", freq="weekly")
    names = ["lead_time", "lead_time_variance", "review_period", "holding_cost", "production_rate"]
    np.testing.assert_allclose(items.loc["A", names].astype(float), [3, 0.25, 2, 7, 70])


def test_a_column_that_was_not_understood_is_named():
    _, warnings = read("product,description,lead_time,pak_size,weight\nA,Soap,1,12,0.4\n")
    assert warnings == [
        'items.csv: the column "pak_size" was not used. Did you mean "pack_size"?',
        'items.csv: the column "weight" was not used.',
    ]


def test_a_count_has_a_date_and_a_unit_a_value():
    items, warnings = read("product,on_hand,Counted on,Unit value\nA,5,2024-03-04,2.5\nB,6,,\n")
    assert items.loc["A", ["counted_on", "unit_value"]].tolist() == [pd.Timestamp("2024-03-04"), 2.5]
    assert items.loc["B", ["counted_on", "unit_value"]].isna().all() and warnings == []


def test_text_columns_and_the_codes_of_groups_are_attributes():
    items, warnings = read("product,family,dept\nA,soap,07\nC,,12\n", groups=["dept"])
    panel = Panel(
        np.array(["A", "B", "C"], object), pd.DatetimeIndex(["2024-01-01"]), np.ones((3, 1)), MONTHLY
    )
    attributes = Plans(item_table(items.reset_index())).item_attributes(panel)
    assert {name: list(labels) for name, labels in attributes.items()} == {
        "family": ["soap", "", ""],
        "dept": ["07", "", "12"],
    }
    assert warnings == []
    with pytest.raises(DataError, match="listed in two groups"):
        read("product,family\nA,soap\nA,oil\n", groups=["family"])


@pytest.mark.parametrize(
    ("column", "times", "freq", "expected"),
    [
        ("lead_time", (10, 2), "monthly", [1, 0]),
        ("review_period", (30, 1), "monthly", [1, 0]),
        ("lead_time_months", (10, 2), "monthly", [0, 0]),
        ("lead_time", (14, 7), "weekly", [1, 1]),
        ("lead_time", (14, 2), "weekly", [0, 0]),
        ("lead_time", (14, 210), "daily", [0, 0]),
    ],
)
def test_times_that_look_like_days_are_marked(column, times, freq, expected):
    items, _ = read(f"product,{column}\nA,{times[0]}\nB,{times[1]}\n", freq=freq)
    assert items["looks_like_days"].tolist() == expected


def test_costs_decide_an_order_only_without_a_service_level():
    header = "product,service_level,shortage_cost,excess_cost,holding_cost,review_period\n"
    items, _ = read(header + "A,0.8,3,1,,\nB,,3,,0.5,2\n")
    expected = [[0.8, np.nan, np.nan], [0.75, 3, 1]]
    np.testing.assert_allclose(items[["service_level", "shortage_cost", "excess_cost"]], expected)


def test_columns_of_units_in_a_case_are_enough():
    assert read("product,units_per_cs,Pallet\nA,12,960\n", units=["PL=pallet"])[1] == []


def test_a_row_of_totals_is_no_item():
    items, _ = read("product,service_level\nTotal Care,0.9\nB,0.9\nTotal,1.8\n")
    assert items.index.tolist() == ["B", "Total Care"]


def test_a_repeated_row_counts_once_and_a_pack_of_zero_is_none():
    items, _ = read("product,lead_time,pack_size\nA,1,0\nA,1,0\n")
    assert len(items) == 1 and pd.isna(items.loc["A", "pack_size"])


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("product,lead_time\nA,1\nB,soon\n", r'(?s)must be a number.*line 3: "soon"'),
        ("product,lead_time\nA,-1\n", r'(?s)lead_time cannot be negative.*line 2: "A", "-1"'),
        ("product,lead_time\nA,90\n", "lead_time_days"),
        ("product,lead_time\nA,1\nA,2\n", "listed twice"),
        ("product,lead_time,on_hand\nA,1,5\n,2,5\n", "name no series"),
        ("product,service_level\nA,1\n", "between 0 and 1"),
        ("product,service_level\nA,100%\n", "between 0 and 1"),
        ("product,service_level\nA,9\n", "between 0 and 1"),
        ("product,shortage_cost\nA,4\n", "needs both"),
        ("product,lead_time,holding_cost\nA,1,0\n", "holding_cost must be above zero"),
        ("product,lead_time,on_hand\nA,1,1e300\n", "too large"),
        ("product,lead_time,lead_time_days\nA,1,30\n", "each give the lead_time"),
        ("product,lead_time_variance,lead_time_sd\nA,4,2\n", "not both"),
        ("product,weight\nA,3\n", "says nothing about its items"),
    ],
)
def test_a_bad_file_is_refused(text, said):
    with pytest.raises(DataError, match=said):
        read(text)
