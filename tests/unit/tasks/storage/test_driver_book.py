import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.drivers import store, stored, values
from support.loading import LEDGER, invoices, monthly, warned, write

from previsa.errors import DataError, SettingsError
from previsa.settings.inputs import ReadSettings
from previsa.tasks.reading.exports import read_sources
from previsa.tasks.storage.ledger import read_ledger, withdraw_load
from previsa.tasks.validation.drivers import passed_over, validate_with_drivers

SALES = monthly(A=[5, 6, 7], B=[5, 6, 7])
PRICED = SALES.assign(price=[2, 2, 3, 4, 4, None])


def offers(*months):
    return "sku,from,to,promo\n" + "".join(f"A,2023-{month:02d},2023-{month:02d},1\n" for month in months)


def on(history):
    """The months of A's promotions, which are the same when the ledger is added up afresh."""
    for saved in LEDGER.glob("standing-*"):
        shutil.move(saved, "saved")
        assert values(stored().panel, "promo") == values(history.panel, "promo")
        shutil.move("saved", saved)
    return [month for month, value in enumerate(values(history.panel, "promo")["A"], 1) if value]


def test_values_and_their_names_are_remembered_until_none_is_given():
    store(PRICED, {"plan.csv": offers(2, 5)}, drivers=["price", "promo"])
    history = store(monthly("2023-04-01", A=[8], B=[8]).assign(price=[5, 6]))
    assert values(history.panel, "price") == {"A": [2, 2, 3, 5], "B": [4, 4, None, 6]}
    assert on(history) == [2, 5]
    assert list(history.output.tables["loads"]["drivers"]) == ["price", "promo", "price"]
    assert str(read_ledger(LEDGER).driver_entries[1].sales_through) == "2023-03-31"
    store(drivers=["none"])
    assert stored().panel.drivers == ()


def test_sales_that_are_stored_may_come_again_with_a_column_named_or_corrected():
    store(PRICED)
    assert '"price"' in passed_over(read_ledger(LEDGER), 0, ReadSettings())[0]
    with pytest.raises(SettingsError, match="give the sales again"):
        store(drivers=["price"])
    for _ in range(2):
        assert values(store(PRICED, drivers=["price"]).panel, "price")["A"] == [2, 2, 3]
    assert values(store(PRICED.replace({"price": {3: 9}})).panel, "price")["A"] == [2, 2, 9]
    assert [len(posting.rows) for posting in read_ledger(LEDGER).drivers.standing] == [0, 6]
    withdraw_load(LEDGER, "L0003")
    assert values(stored().panel, "price")["A"] == [2, 2, 3]
    withdraw_load(LEDGER, "L0001")
    assert read_ledger(LEDGER).driver_entries == []


def test_a_new_version_is_the_whole_plan_and_can_be_withdrawn():
    store(SALES, {"plan.csv": offers(2, 4)}, drivers=["promo"])
    history = store(files={"plan.csv": offers(5)})
    assert (on(history), warned(history)) == ([2, 5], {"driver_dropped"})
    withdraw_load(LEDGER, "L0003")
    assert on(stored()) == [2, 4]
    withdraw_load(LEDGER, "L0002")
    assert 'No load has values for "promo"' in stored().output.warnings[0]


def test_a_new_export_of_the_past_drops_what_it_lacks():
    store(SALES, {"plan.csv": offers(1, 2, 3)}, drivers=["promo"])
    assert on(store(files={"plan.csv": offers(1, 3)})) == [1, 3]


def test_a_plan_that_rolls_on_before_the_sales_come_keeps_the_month_between(monkeypatch):
    store(SALES, {"plan.csv": offers(4, 5)}, drivers=["promo"])
    monkeypatch.setattr("previsa.tasks.validation.driver_versions.today", lambda: pd.Timestamp("2023-05-01"))
    assert on(store(files={"plan.csv": offers(6)})) == [4, 6]


def test_a_calendar_that_starts_later_keeps_the_months_before_but_a_moved_offer_does_not():
    store(SALES, {"plan.csv": "sku,month,promo\nA,2023-04,1\n"}, drivers=["promo"])
    assert on(store(files={"plan.csv": "sku,month,promo\nA,2023-05,1\nB,2023-06,0.5\n"})) == [5]
    assert on(store(files={"plan.csv": "sku,month,promo\nA,2023-06,0\nA,2023-07,1\n"})) == [5, 7]


def test_another_file_adds_to_the_plan_unless_told_to_replace_it():
    store(SALES, {"a.csv": offers(2, 4)}, drivers=["promo"])
    assert on(store(files={"b.csv": offers(5)})) == [2, 4, 5]
    assert on(store(files={"c.csv": offers(6)}, replace=True)) == [2, 6]


def test_a_file_in_the_settings_does_not_undo_a_correction_but_one_given_anew_does():
    cancelled = {"fix.csv": "sku,month,promo\nA,2023-04,0\n"}
    store(SALES, {"plan.csv": offers(4)}, drivers=["promo"])
    store(files=cancelled, driver_file=[])
    assert on(store(files={"plan.csv": None})) == []
    assert read_ledger(LEDGER).last_number == 3
    store(files=cancelled)
    assert on(store(files={"plan.csv": None})) == [4]


def test_invoice_lines_average_to_days_and_days_to_months():
    lines = invoices("2024-01-01", "2024-02-29", skus=["A"])
    first_ten, morning = lines["date"] < "2024-01-11", lines["date"].dt.hour == 9
    lines = lines.assign(price=np.where(morning, 1, 3), promo=np.where(first_ten, "X", ""))
    panel = store(lines, drivers=["price", "promo"]).panel
    assert (values(panel, "price")["A"], values(panel, "promo")["A"]) == ([2, 2], [round(10 / 31, 4), 0])


def test_the_days_so_far_do_not_stand_for_a_month_in_progress():
    lines = invoices("2024-02-01", "2024-04-06", skus=["A"])
    panel = store(lines.assign(promo=lines["date"] >= "2024-04-01"), drivers=["promo"]).panel
    assert values(panel, "promo")["A"] == [0, 0, 0.2]


def test_a_week_of_one_label_is_still_a_label():
    store(SALES.assign(event=["0", "x", "0", "0", "fair", "0"]), drivers=["event"])
    panel = store(monthly("2023-04-01", A=[8], B=[8]).assign(event=["x", "0"])).panel
    assert [driver.name for driver in panel.drivers] == ["event=fair", "event=x"]
    assert values(panel, "event=x")["A"] == [0, 1, 0, 1]


def test_a_file_of_stock_outs_explains_the_low_month_that_comes_with_it():
    store(monthly(A=[500] * 6, B=[500] * 6))
    settings, ledger = ReadSettings(available="in_stock"), read_ledger(LEDGER)
    loads = read_sources([write(monthly("2023-07-01", A=[40], B=[50]))], ledger.habits, settings)
    with pytest.raises(DataError, match="looks partial"):
        validate_with_drivers(loads, [], ledger, settings)
    outs = Path(write("from,to,in_stock\n2023-07-04,2023-07-31,no\n", "outs.csv"))
    assert validate_with_drivers(loads, [outs], ledger, settings).ledger.last_number == 3


def test_a_missing_row_is_a_zero_unless_told():
    sales = monthly(A=[5, None, 7, 7], B=[None, 6, 7, 7], C=[5, 5, 5, 5])
    outs = {"outs.csv": "sku,from,to,in_stock\nC,2023-04-01,2023-04-15,no\n"}
    assert store(sales, outs, available="in_stock").panel.available.tolist() == [
        [1] * 4,
        [1] * 4,
        [1, 1, 1, 0.5],
    ]
    assert store(missing_rows="unknown").panel.available[:, 1].tolist() == [0, 1, 1]
    assert store(missing_rows="zero", available="none").panel.available is None
