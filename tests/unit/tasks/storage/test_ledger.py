import shutil

import pandas as pd
import pytest
from support.loading import LEDGER, invoices, load, monthly, preview, refusal, series, table, warned, write

from previsa.errors import DataError, PrevisaError, SettingsError
from previsa.tasks.storage.history import history_of
from previsa.tasks.storage.ledger import read_ledger, storage, withdraw_load

HISTORY = monthly(**{name: [100, 110, 105, 95, 100, 108] for name in "ABC"})


def stored():
    return {path: path.read_bytes() for path in LEDGER.rglob("*") if path.is_file()}


def test_the_same_sales_again_change_nothing_even_after_a_correction():
    load(HISTORY)
    corrected = load(monthly("2023-02-01", A=[150]), "fix.csv")
    before = stored()
    again = load(HISTORY[::-1].to_parquet(), "copy.parquet")
    assert stored() == before
    assert series(again) == series(corrected)
    assert series(load(HISTORY, replace=True))["A"][1] == 110


def test_a_source_that_changes_back_is_followed():
    load(HISTORY)
    load(HISTORY.replace(110, 111))
    assert series(load(HISTORY))["A"][1] == 110


def test_corrections_replace_only_their_cells_and_can_be_traced_and_withdrawn():
    original = series(load(HISTORY))
    history = load("sku,month,quantity\nA,2023-02,150\nB,2023-05,90\n", "fix.csv")
    assert series(history) == original | {
        "A": [100, 150, 105, 95, 100, 108],
        "B": [100, 110, 105, 95, 90, 108],
    }
    assert '"A" on 2023-02-01: 110 became 150' in history.output.warnings[0]
    lineage = table(history, "lineage").merge(history.output.tables["loads"], on="load")
    assert lineage.query("source == 'fix.csv'")[["unique_id", "y", "line"]].to_numpy().tolist() == [
        ["A", 150, 2],
        ["B", 90, 3],
    ]
    assert lineage["y"].sum() == table(history, "sales")["y"].sum()
    withdraw_load(LEDGER, "L0002")
    assert series(history_of(read_ledger(LEDGER))) == original
    with pytest.raises(SettingsError, match="withdrawn before"):
        withdraw_load(LEDGER, "L0002")


def test_a_new_export_drops_a_row_that_it_no_longer_has_but_no_series():
    load(HISTORY)
    history = load(HISTORY.drop(2).query("sku != 'C'"), "again.csv")
    assert (series(history)["A"][2], series(history)["C"][2]) == (0, 105)
    assert warned(history) == {"restated", "unmentioned"}
    assert set(series(load(HISTORY.query("sku != 'C'"), "all.csv", replace=True))) == {"A", "B"}


def test_overlapping_extracts_neither_double_nor_lose_sales():
    load(invoices("2024-01-01", "2024-02-20"))
    later = invoices("2024-02-10", "2024-03-31")
    cancelled = (later["sku"] == "A") & (later["date"].dt.strftime("%m-%d") == "02-15")
    assert series(load(later[~cancelled], "later.csv")) == {"A": [62, 56, 62], "B": [62, 58, 62]}


@pytest.mark.parametrize("start", ["2024-02-20 12:00", "2024-02-10 12:00"])
def test_extracts_that_are_cut_in_the_middle_of_a_day_fit_together(start):
    lines = invoices("2024-01-01", "2024-02-29")
    load(lines[lines["date"] < "2024-02-20 12:00"])
    assert series(load(lines[lines["date"] > start], "later.csv"))["A"] == [62, 58]


def test_days_between_two_extracts_block_the_load():
    load(invoices("2024-01-01", "2024-02-10"))
    assert "2024-02-11 to 2024-02-19" in refusal(invoices("2024-02-20", "2024-02-29"))


def test_invoices_follow_monthly_totals_and_totals_restate_invoices():
    load(monthly("2024-01-01", A=[60, 61], B=[60, 61]))
    history = load(invoices("2024-02-20", "2024-04-30"), "lines.csv")
    assert (series(history)["A"], warned(history)) == ([60, 61, 62, 60], {"ignored"})
    assert series(load("sku,month,quantity\nA,2024-03-01,70\n", "fix.csv"))["A"] == [60, 61, 70, 60]


@pytest.mark.parametrize(
    ("july", "message"),
    [
        ({"A": [100]}, "1 known series, where 3 are usual"),
        ({"A": [20], "B": [20], "C": [20]}, "60 units, where 308 are usual"),
        ({"a": [100], "b": [100], "c": [100]}, "0 known series"),
        ({"A": [100_000], "B": [100], "C": [100]}, "where 330 were the most"),
    ],
)
def test_a_load_far_from_the_usual_is_stopped_until_accepted(july, message):
    load(HISTORY)
    before = stored()
    with pytest.raises(DataError, match=f"(?s)--accept-partial.*{message}"):
        load(monthly("2023-07-01", **july), "july.csv")
    assert stored() == before
    assert "partial" in warned(load(monthly("2023-07-01", **july), "july.csv", accept_partial=True))


def test_the_files_of_a_folder_are_judged_together_and_stored_all_or_none():
    load(HISTORY)
    write(monthly("2023-07-01", A=[100]), "july/north.csv")
    write("Notes", "july/README.txt")
    write("sku,month,quantity\nB,2023-07,1O0\nC,2023-07,100\n", "july/south.csv")
    with pytest.raises(DataError, match=r"^south\.csv"):
        preview("july", store=True)
    assert len(read_ledger(LEDGER).entries) == 1
    write(monthly("2023-07-01", B=[100], C=[100]), "july/south.csv")
    assert series(preview("july", store=True))["B"][-1] == 100


def test_files_with_the_same_series_and_dates_do_not_overwrite_each_other():
    north, south = write(HISTORY, "north.csv"), write(HISTORY.assign(quantity=7), "south.csv")
    with pytest.raises(DataError, match="--sum-repeats"):
        preview(north, south)
    assert series(preview(north, south, sum_repeats=True))["A"][0] == 107
    load(HISTORY.assign(store="North"))
    assert '--key "store" --key "sku"' in refusal(HISTORY.assign(store="South", quantity=99))


def test_one_file_a_store_makes_the_store_a_key():
    files = [write(monthly(A=[5, 6]).assign(store=store), f"{store}.csv") for store in "NS"]
    assert series(preview(*files)) == {"A/N": [5, 6], "A/S": [5, 6]}


def test_one_month_is_read_as_the_history_was():
    text = "Loja;SKU;Mês;Qtd\n" + "".join(
        f"{store};A;01/0{month}/2024;1.200,5\n" for store in "NS" for month in (2, 3, 4)
    )
    load(text)
    history = load("sku;loja;mês;qtd\nA;N;01/05/2024;1.234\nA;S;01/05/2024;1.111\n", "may.csv")
    assert (history.panel.origin, series(history)["N/A"][-1]) == (pd.Timestamp("2024-05-01"), 1234)
    assert "Give the same columns with --key" in refusal(monthly("2024-06-01", A=[2400]))
    with pytest.raises(SettingsError, match="another --workspace"):
        load(text, freq="quarterly")


def test_a_write_that_fails_stores_nothing_and_the_saved_sums_are_not_needed(monkeypatch):
    load(HISTORY)
    expected = series(load(monthly("2023-02-01", A=[150]), "fix.csv"))
    before = stored()
    with monkeypatch.context() as patch:
        patch.setattr(storage.Record, "model_dump_json", lambda *_, **__: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            load(monthly("2023-03-01", A=[151]), "other.csv")
    assert stored() == before
    shutil.rmtree(LEDGER / "standing-000002")
    assert series(history_of(read_ledger(LEDGER))) == expected
    shutil.rmtree(LEDGER / "000001")
    with pytest.raises(PrevisaError, match="damaged"):
        read_ledger(LEDGER)
