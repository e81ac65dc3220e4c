from pathlib import Path

import pandas as pd
import pytest
from support.drivers import store, values
from support.loading import LEDGER, monthly, warned, write

from previsa.errors import DataError, SettingsError
from previsa.settings.inputs import ReadSettings
from previsa.tasks.storage.ledger import read_ledger
from previsa.tasks.validation.drivers import is_driver_file

SALES = monthly(A=[5, 6, 7], B=[5, 6, 7], C=[5, 6, 7]).assign(family=["x"] * 6 + ["y"] * 3)
A_IN_FEBRUARY_AND_APRIL = [0, 1, 0, 1]


@pytest.fixture(autouse=True)
def sales():
    store(SALES)


def promo(content, name="plan.csv"):
    return values(store(files={name: content}, drivers=["promo"]).panel, "promo")


@pytest.mark.parametrize(
    "content",
    [
        "sku,month,promo\nA,2023-02,1\nA,2023-04,1\n",
        "unique_id,ds,Promo\nA,2023-02-28,yes\nA,2023-04-30,yes\n",
        "Artikel;Monat;PROMO\nA;01.02.2023;ja\nA;01.04.2023;ja\n",
        "sku,year,month,promo\nA,2023,2,x\nA,2023,4,x\n",
        "sku,from,to,promo\nA,2023-02-01,2023-02-28,1\nA,2023-04-01,2023-04-30,1\n",
        "sku,from,to,promo\nA,2023-02,2023-02,1\nA,2023-04,2023-04,1\n",
        "sku,start_date,end_date,promo\nA,2023-02-01,2023-02-01,1\nA,2023-04-01,2023-04-01,1\n",
        "produto;data de início;data final;promo\nA;01/02/2023;28/02/2023;sim\nA;01/04/2023;30/04/2023;sim\n",
        "sku;gültig ab;gültig bis;promo\nA;01.02.2023;28.02.2023;1\nA;01.04.2023;30.04.2023;1\n",
        "sku,desde,hasta,promo,family\nA,2023-02-01,2023-02-28,sí,misspelt\nA,2023-04-01,2023-04-30,sí,\n",
        "sku,Jan 2023,Feb 2023,Mar 2023,Apr 2023\nA,,1,,1\nB,,,,\n",
        "sku,driver,2023-01,2023-02,2023-03,2023-04\nA,promo,0,1,0,1\nA,budget,5,5,5,5\n",
        "sku,month,promo\na,2023-02,1\na,2023-04,1\nTotal,,2\n",
        "sku,Promo Feb 2023,Price Feb 2023,Promo Apr 2023,Price Apr 2023\nA,1,5,1,6\n",
        "month,PROMO_A,PROMO_B,QTY_A\n2023-02,1,0,4\n2023-03,0,0,4\n2023-04,1,,\n",
        "month,A,B\n2023-01,0,0\n2023-02,1,0\n2023-03,0,0\n2023-04,1,\n",
        "sku,month,driver,value\nA,2023-02,promo,1\nA,2023-04,promo,1\nA,2023-04,other,7\n",
    ],
)
def test_one_plan_in_many_forms(content):
    found = promo(content)
    assert found["A"] == A_IN_FEBRUARY_AND_APRIL
    assert found["B"] == [0, 0, 0, None]


def test_a_row_is_for_all_for_a_group_or_for_a_series_and_the_narrower_wins():
    found = promo("sku,family,month,promo\nA,,2023-04,0\n,x,2023-04,1\n,,2023-04,0.5\n")
    assert [found[name][3] for name in "ABC"] == [0, 1, 0.5]


def test_values_that_all_series_share_are_held_once():
    (driver,) = store(files={"t.csv": "month,heat\n2023-01,-2\n2023-04,9\n"}, drivers=["heat"]).panel.drivers
    assert (driver.kind, driver.values.shape, driver.values.dtype) == ("number", (1, 4), "float32")


def test_days_of_a_month_are_a_share_of_it():
    assert promo("sku,from,to,promo\nA,2023-03-22,2023-04-06,1\n")["A"] == [0, 0, round(10 / 31, 4), 0.2]


def test_a_price_holds_until_the_next_and_an_offer_lies_over_it():
    prices = "sku;valid from;valid to;price\nA;01.01.2023;31.12.9999;10,00\nA;01.03.2023;;12,00\n"
    panel = store(files={"p.csv": prices + "A;16.04.2023;30.04.2023;6,00\n"}, drivers=["price"]).panel
    assert values(panel, "price")["A"][:6] == [10, 10, 12, 9, 12, 12]


def test_the_days_around_a_planned_price_are_at_the_usual_one():
    prices = "sku,from,to,price\nA,2023-01-01,2023-03-31,10\nA,2023-04-16,2023-04-30,6\n"
    assert values(store(files={"p.csv": prices}, drivers=["price"]).panel, "price")["A"] == [10, 10, 10, 8]


def test_a_single_range_is_not_taken_for_a_header():
    assert promo("sku,from,to,promo\nA,2023-04-01,2023-04-15,yes\n")["A"] == [0, 0, 0, 0.5]


def test_a_plan_is_in_the_fiscal_year_of_the_settings():
    plan = {"plan.csv": "sku,fiscal year,period,promo\nA,2023,11,1\nA,2024,1,1\n"}
    history = store(files=plan, drivers=["promo"], fiscal_year="2024=2023-04")
    assert values(history.panel, "promo")["A"] == A_IN_FEBRUARY_AND_APRIL


@pytest.mark.parametrize(
    ("name", "content"),
    [("prices.csv", "sku,2023-03,2023-04\nA,5,6\n"), ("a.csv", "sku,what,2023-03,2023-04\nA,price,5,6\n")],
)
def test_a_pivot_of_prices_is_not_taken_for_the_promotion(name, content):
    with pytest.raises(SettingsError, match="was not used"):
        promo(content, name)


def test_a_discount_is_nothing_where_none_is_listed():
    panel = store(files={"d.csv": "sku,month,discount\nA,2023-02,20%\n"}, drivers=["discount"]).panel
    assert values(panel, "discount")["A"] == [0, 0.2, 0]


def test_a_workbook_has_a_sheet_for_each_driver():
    with pd.ExcelWriter("plan.xlsx") as book:
        for sheet, cells in (("Promo", [0, 1]), ("Prices", [2.5, 1.999])):
            pivot = pd.DataFrame([["A", *cells]], columns=["sku", "2023-03", "2023-04"])
            pivot.to_excel(book, sheet_name=sheet, index=False)
        pd.DataFrame({"note": ["ask"], "who": ["sales"]}).to_excel(book, sheet_name="Notes", index=False)
    panel = store(files={"plan.xlsx": None}, drivers=["promo", "price"]).panel
    assert (values(panel, "promo")["A"][3], values(panel, "price")["A"][3]) == (1, 1.999)


def test_strays_and_columns_that_are_not_named_are_told():
    plan = "sku,month,promo,price\nA,2023-04,1,2\nZ,2023-04,1,3\n"
    assert warned(store(files={"plan.csv": plan}, drivers=["promo"])) == {"driver_strays", "passed_over"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("sku,month,promo\nA,2023-02,0\nA,2023-03,1\nA,2023-04,maybe\n", 'not a number.*\n.*line 4: "maybe"'),
        ("sku,month,price\nA,2023-02,-3\n", "negative price"),
        ("sku,month,in_stock\nA,2023-02,40\n", "share from 0 to 1"),
        ("sku,month,promo\nA,2023-02,1\nA,soon,1\nB,2023-02,1\n", "a date is missing"),
        ("sku,month,promo\nA,2023-02,1\nA,2023-02,0\n", "different values"),
        ("sku,from,to,promo\nA,2023-02-20,2023-02-10,1\n", "ends before it starts"),
        ("sku,from,to,promo\nA,02/03/2023,04/05/2023,1\n", "--date-order"),
        ("sku,month,promo\nZ,2023-02,1\n", "no row names a series"),
        ("region,month,promo\nNorth,2023-02,1\n", 'no column "region"'),
        ("sku,promo\nA,1\n", "has no dates"),
        ("sku,2023-01,2023-02\nA,1,0\n", 'could hold "promo", "price"'),
    ],
)
def test_a_bad_file_is_refused_and_nothing_is_stored(content, message):
    with pytest.raises(DataError, match=message):
        store(files={"plan.csv": content}, drivers=["promo", "price"], available="in_stock")
    assert read_ledger(LEDGER).last_number == 1


def test_a_misspelt_name_is_refused():
    with pytest.raises(SettingsError, match=r'(?s)none of its columns: "promo".*No load has a column "prmo"'):
        store(files={"plan.csv": "sku,month,promo\nA,2023-02,1\n"}, drivers=["prmo"])


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("a.csv", "sku,month,promo\nA,2023-04,1\n", True),
        ("a.csv", "sku,from,to,promo,spend\nA,2023-04-01,2023-04-20,1,500\n", True),
        ("promo_2023.csv", "sku,2023-04,2023-05\nA,1,0\n", True),
        ("a.csv", "sku,month,promo,quantity\nA,2023-04,1,9\n", False),
        ("a.csv", "sku,month,promo,zzz\nA,2023-04,1,9\n", False),
        ("a.csv", "month,A,B,promo\n2023-04,5,6,1\n", False),
        ("a.csv", "sku,2023-04,2023-05\nA,1,0\n", False),
        ("promo sales.csv", "sku,2023-04,2023-05\nA,1,0\n", False),
        ("a.csv", "sku,measure,2023-04,2023-05\nA,promo,1,0\nA,units,9,8\n", False),
    ],
)
def test_a_driver_file_is_told_from_sales(name, content, expected):
    settings = ReadSettings(drivers=["promo"])
    assert is_driver_file(Path(write(content, name)), read_ledger(LEDGER), settings) is expected
