"""Rows that are no units sold are left out, signed or converted; those of ordinary files are not."""

from itertools import accumulate

import pandas as pd
import pytest
from support.loading import load, monthly, read, refusal, series, understood, warned, write

from previsa.errors import DataError, SettingsError
from previsa.settings.inputs import ReadSettings
from previsa.tasks.reading import Habits, read_source

SOLD = {"A": [10, 25, 13, 30], "B": [7, 4, 9, 5]}
BASE = monthly(**SOLD)
LINES = BASE.rename(columns={"month": "date"}).assign(invoice=range(100, 108))
MONTHS = "2023-01,2023-02,2023-03,2023-04"


def with_others(column, usual, other, base=LINES, quantity=3, **more):
    extra = base.assign(quantity=quantity, **{column: other}, **more)
    extra = extra.assign(invoice=extra["invoice"] + 100) if "invoice" in extra else extra
    return pd.concat([base.assign(**{column: usual}), extra])


def plus(change):
    return {name: [y + change for y in values] for name, values in SOLD.items()}


@pytest.mark.parametrize(
    ("column", "usual", "other", "change"),
    [
        ("Order Status", "wc-completed", "wc-cancelled", 0),
        ("state", "sale", "cancel", 0),
        ("state", "sale", "draft", 0),
        ("Situação", "Faturado", "CANCELADO", 0),
        ("Estado", "Cancelada", "Anulada", 0),
        ("Statut", "Livrée", "Annulée", 0),
        ("Auftragsstatus", "Geliefert", "Storniert", 0),
        ("status", "Shipped", "Returned", 0),
        ("is_cancelled", False, True, 0),
        ("FKSTO", "", "X", 0),
        ("Cancelled at", "", "2023-05-02 10:00:00", 0),
        ("Entry Type", "Sale", "Purchase", 0),
        ("Document Type", "Invoice", "Credit Note", -3),
        ("type", "INV", "CN", -3),
        ("Tipo", "Venda", "Devolução", -3),
        ("Tipo de documento", "Factura", "Nota de crédito", -3),
        ("Type de pièce", "Facture", "Avoir", -3),
        ("Belegart", "Rechnung", "Gutschrift", -3),
        ("FKART", "F2", "RE", -3),
        ("is_return", 0, 1, -3),
        ("scenario", "Actual", "Forecast", 0),
        ("Cenário", "Realizado", "Orçado", 0),
        ("Version", "Ist", "Plan", 0),
        ("Tipo", "Real", "Presupuesto", 0),
        ("Scénario", "Réel", "Budget 2023", 0),
    ],
)
def test_a_row_that_says_what_it_is_counts_as_that(column, usual, other, change):
    quantities, _, warnings = understood(with_others(column, usual, other))
    assert quantities == plus(change)
    assert (other if isinstance(other, str) and len(other) > 1 and usual else column) in warnings


@pytest.mark.parametrize(
    ("column", "usual", "other"),
    [
        ("status", "Shipped", "Delivered"),
        ("status", "Paid", "Partially refunded"),
        ("status", "Open", "Not cancelled"),
        ("payment type", "Cash", "Credit"),
        ("Forma de pagamento", "Boleto", "Cartão de crédito"),
        ("Estado de pago", "Pendiente", "Cancelado"),
        ("customer", "Real", "Target"),
        ("customer type", "New", "Return"),
        ("state", "CA", "OR"),
        ("type", "Sale", "Promo"),
        ("size", "M", "L"),
        ("comment", "", "customer cancelled half"),
        ("notes", "", "return expected"),
        ("cancel date", "", "2023-09-01"),
        ("unit", "North", "South"),
        ("uom", "EA", "pcs"),
        ("cancelled", "no", "no"),
    ],
)
def test_an_ordinary_column_changes_nothing(column, usual, other):
    assert understood(with_others(column, usual, other), key=["sku"]) == (plus(3), "2023-01-01", "")


@pytest.mark.parametrize(
    "content",
    [
        BASE.assign(brand=["Budget"] * 4 + ["Real"] * 4),
        BASE.assign(segment=["Volume"] * 4 + ["Value"] * 4),
        BASE.assign(status=["Active"] * 4 + ["Cancelled"] * 4),
        BASE.assign(category=["Sales"] * 4 + ["Returns"] * 4),
        BASE.assign(unit=["KG"] * 4 + ["CS"] * 4),
        BASE.assign(Retour=0, cancelled=0).rename(columns={"sku": "variable"}),
        BASE.set_axis(["store", "month", "item_qty"], axis=1).assign(item_price=2),
        BASE.assign(budget=99, revenue=-5.5, qty_ytd=1),
        LINES.assign(**{"item status": ["Active"] * 4 + ["Cancelled"] * 4}),
    ],
)
def test_what_describes_a_product_marks_no_row(content):
    assert understood(content) == (SOLD, "2023-01-01", "")


@pytest.mark.parametrize(
    "names",
    [("Budget", "Premium"), ("Tea", "Budget Tea"), ("Promo Mug", "Value Pack"), ("Cancelled", "Return")],
)
def test_a_product_may_be_called_anything(names):
    sold = dict(zip(names, SOLD.values(), strict=True))
    long = monthly(**sold)
    wide = long.pivot(index="month", columns="sku", values="quantity")
    for content in (long, wide.reset_index(), wide.T.reset_index()):
        assert understood(content) == (sold, "2023-01-01", "")


def test_signed_rows_are_not_signed_again():
    assert understood(with_others("type", "Invoice", "Credit Memo", quantity=-3)) == (
        plus(-3),
        "2023-01-01",
        "",
    )
    assert understood(with_others("Belegart", "Rechnung", "Storno", quantity=-3))[0] == plus(-3)


def test_a_negative_amount_makes_a_return():
    lines = pd.concat(
        [LINES.assign(amount="9,50"), LINES[:1].assign(invoice=900, quantity=4, amount="(38,00)")]
    )
    assert understood(lines)[0]["A"] == [6, 25, 13, 30]


def test_sales_as_stock_that_left_are_turned():
    lines = with_others("Entry Type", "Sale", "Purchase", LINES.assign(quantity=-LINES["quantity"]))
    assert understood(lines)[0] == SOLD


def test_what_a_file_leaves_open_is_asked_and_either_answer_is_followed():
    lines = with_others("Belegart", "Rechnung", "Storno")
    with pytest.raises(DataError, match=r'--where "Belegart!=Storno".*--units "Storno=-1"'):
        understood(lines)
    assert understood(lines, where=["Belegart!=Storno"])[0] == SOLD
    assert understood(lines, units=["Storno=-1"])[0] == plus(-3)
    with pytest.raises(DataError, match="there twice"):
        understood(with_others("type", "Invoice", "Sales Order"))
    assert "--where" in understood(with_others("status", "A", "X"))[2]


def test_sales_and_returns_of_one_month_are_no_repeats_but_a_copy_is():
    totals = with_others("type", "Sales", "Returns", BASE)
    assert series(read(totals)) == plus(-3)
    assert series(read(with_others("uom", "EA", "CS", BASE), units=["CS=2"])) == plus(6)
    assert "several totals" in refusal(pd.concat([totals, totals[:1]]))


def test_an_order_that_is_cancelled_later_takes_its_stored_sale_along():
    lines = LINES.assign(status="Shipped")
    load(lines)
    lines.loc[[0, 3], "status"] = "Cancelled"
    assert series(load(lines, "again.csv", accept_partial=True))["A"] == [0, 25, 13, 0]


def test_a_forgotten_where_is_warned_of():
    load(BASE, where=["sku!=C"])
    assert warned(read(monthly("2023-05-01", A=[20], B=[6]), "may.csv")) == {"where"}


def test_where_keeps_rows():
    lines = pd.concat(
        [with_others("channel", "Retail", "Web"), LINES.assign(channel="Intercompany", invoice=7)]
    )
    assert understood(lines, where=["Channel=retail"]) == (SOLD, "2023-01-01", "")
    assert understood(lines, where=["channel=Retail", "channel = Web"])[0] == plus(3)
    assert understood(lines, where=["channel!=Web", "channel!=Intercompany", "sku=B"])[0] == {"B": SOLD["B"]}
    assert 'Is it "Intercompany"' in understood(lines, where=["channel!=Intercompny"])[2]
    assert (
        understood(with_others("status", "Paid", "Cancelled"), where=["status=Cancelled"])[0]["A"] == [3] * 4
    )
    assert '"Retail", "Web"' in refusal(lines, where=["channel=Shop"])
    for wrong in ("channel", "=Web", "chanel=Web", "quantity>=3"):
        with pytest.raises(SettingsError, match="--where"):
            understood(lines, where=[wrong])


@pytest.mark.parametrize(
    ("column", "single", "case"),
    [
        ("UoM", "EA", "CS"),
        ("Unidade", "UN", "CX"),
        ("UM", "ud", "Caja"),
        ("Unité", "pièce", "carton"),
        ("ME", "ST", "KAR"),
        ("sold as", "Each", "Case"),
        ("uom", "", "CS"),
    ],
)
def test_mixed_units_are_asked_about_and_then_converted(column, single, case):
    content = with_others(column, single, case)
    with pytest.raises(DataError, match=f'--units "{case}=N"'):
        understood(content)
    assert understood(content, units=[f"{case.lower()}=12"]) == (plus(36), "2023-01-01", "")


def test_a_pack_size_may_differ_by_item():
    lines, by_item = with_others("unit", "EA", "CS"), {"A": plus(18)["A"], "B": plus(30)["B"]}
    items = write("sku,pack_size\nA,6\nB,10\n", "items.csv")
    assert understood(lines, units=["CS=pack_size"], items=items) == (by_item, "2023-01-01", "")
    assert understood(lines, items=items)[0] == by_item
    assert "CS=pack_size" in understood(lines, units=["CS=6"], items=items)[2]
    stores = pd.concat([lines.assign(store="N"), lines.assign(store="S")])
    assert understood(stores, units=["CS=pack_size"], items=items)[0]["B/S"] == by_item["B"]
    write("sku,inner\nA,6\nB,\n", items)
    assert understood(lines, units=["CS=inner", "CS=10"], items=items)[0] == by_item
    assert '"B" sold in units' in refusal(lines, units=["CS=inner"], items=items)


@pytest.mark.parametrize(
    "units", [["CS"], ["CS=0"], ["CS=-2"], ["=5"], ["CS=1,5"], ["CS=5", "cs=6"], ["CS=pack_size"]]
)
def test_units_that_cannot_be_are_a_wrong_setting(units):
    with pytest.raises(SettingsError, match="--units"):
        understood(with_others("unit", "EA", "CS"), units=units)


def test_a_series_cannot_change_its_unit_between_loads():
    load(BASE.assign(unit="EA"))
    may = monthly("2023-05-01", A=[2], B=[1]).assign(unit="CS")
    assert '"EA" became "CS"' in refusal(may, "may.csv", accept_partial=True)
    assert series(read(may, "may.csv", units=["CS=12"]))["A"][-1] == 24


def headed(upper, lower, *lines):
    return "\n".join([upper, lower, *lines, ""])


PAIRS = ["A,10,1.5,25,1.5,13,2,30,2", "B,7,3,4,3,9,3,5,4"]
BLOCKS = ["A,10,25,13,30,1.5,1.5,2,2", "B,7,4,9,5,3,3,3,4"]
DATED = [
    f"2023-0{n + 1},{SOLD['A'][n]},{SOLD['B'][n]},{[1.5, 1.5, 2, 2][n]},{[3, 3, 3, 4][n]}" for n in range(4)
]
WITH_PRICES = {
    "measure rows": f"sku,KPI,{MONTHS}\nA,Units,10,25,13,30\n,Price,1.5,1.5,2,2\n"
    "B,Price,3,3,3,4\n,Units,7,4,9,5\n",
    "long": with_others("variable", "sales", "price", BASE, [1.5, 1.5, 2, 2, 3, 3, 3, 4]).rename(
        columns={"quantity": "value"}
    ),
    "months over measures": headed("," + MONTHS.replace(",", ",,") + ",", "sku" + ",Qty,Price" * 4, *PAIRS),
    "products last": headed(
        MONTHS.replace(",", ",,") + ",,", "Qty,Price," * 4 + "sku", *(f"{row[2:]},{row[0]}" for row in PAIRS)
    ),
    "measures over months": headed(",Qty,,,,Price,,,", f"sku,{MONTHS},{MONTHS}", *BLOCKS),
    "three rows": ",2023\n" + headed("sku,Jan,,Feb,,Mar,,Apr,", ",Menge,Price" * 4, *PAIRS),
    "one row": "\n".join(["sku" + "".join(f",{m} Qty,Price {m}" for m in MONTHS.split(",")), *PAIRS, ""]),
    "measures over products": headed(",sales,sales,price,price", "sku,A,B,A,B", "month,,,,", *DATED),
    "suffixes": "\n".join(["month,A,B,A_price,B_price", *DATED, ""]),
}


@pytest.mark.parametrize("content", WITH_PRICES.values(), ids=WITH_PRICES)
def test_another_measure_is_no_series_and_may_be_a_driver(content):
    (passed,) = read_source(write(content), ReadSettings(), Habits())
    assert understood(content)[:2] == (SOLD, "2023-01-01")
    assert [name.lower() for name in passed.likely_drivers] == ["price"]
    (found,) = read_source(write(content), ReadSettings(drivers=["price"]), Habits())
    prices = found.rows.assign(price=found.table.cells[found.layout.drivers["price"]].astype(float))
    assert list(prices.sort_values(["unique_id", "ds"])["price"]) == [1.5, 1.5, 2, 2, 3, 3, 3, 4]
    assert not found.table.findings


@pytest.mark.parametrize(
    ("units", "money"),
    [
        ("Quantidade", "Receita (R$)"),
        ("Unidades", "Importe"),
        ("Quantité", "Chiffre d'affaires"),
        ("Absatz", "Umsatz"),
        ("Qty", "Sales"),
    ],
)
def test_revenue_rows_are_left_out_in_any_language(units, money):
    quantities, _, warnings = understood(with_others("what", units, money, BASE))
    assert (quantities, money in warnings) == (SOLD, True)


def test_measures_that_leave_the_sales_open_are_asked_about():
    content = with_others("measure", "Units ordered", "Units shipped", BASE)
    assert "--where" in refusal(content)
    assert understood(content, where=["measure=Units ordered"]) == (SOLD, "2023-01-01", "")
    assert "holds no units sold" in refusal(BASE.assign(scenario="Budget"))


@pytest.mark.parametrize("other", ["PROMO", "REV", "FLYER"])
def test_what_pairs_with_the_sales_of_a_product_is_no_product(other):
    content = f"month,store,QTY_A,QTY_B,{other}_A,{other}_B\n2023-01,N,10,7,0,1\n2023-01,S,25,4,1,0\n"
    quantities, _, warnings = understood(content)
    assert quantities == {"N/QTY_A": [10], "N/QTY_B": [7], "S/QTY_A": [25], "S/QTY_B": [4]}
    assert other in warnings


def test_counts_of_returns_beside_totals_are_no_flags():
    quantities, _, warnings = understood(BASE.assign(Retour=[0, 1] * 4))
    assert (quantities, "not subtracted" in warnings) == (SOLD, True)


def test_a_quantity_in_base_units_is_not_converted():
    lines = with_others("uom", "EA", "CS").rename(columns={"quantity": "base_quantity"})
    assert understood(lines, units=["CS=12"])[0] == plus(3)


def test_flags_beside_products_are_no_products():
    content = (
        "month,A,B,holiday,B promo\n2023-01,10,7,0,1\n2023-02,25,4,1,0\n2023-03,13,9,0,0\n2023-04,30,5,0,1\n"
    )
    quantities, _, warnings = understood(content)
    assert (quantities, "holiday" in warnings) == (SOLD, True)


YEAR_AND_A_HALF = {"A": [100 + 37 * n % 61 for n in range(18)], "B": [40 + 11 * n % 17 for n in range(18)]}


def running(start="2023-01-01"):
    return monthly(
        start, **{name: [*accumulate(y[:12]), *accumulate(y[12:])] for name, y in YEAR_AND_A_HALF.items()}
    )


@pytest.mark.parametrize(
    "name", ["quantity", "Qty YTD", "Qtde acumulada", "Cumul des ventes", "Menge kumuliert", "Year to date"]
)
def test_year_to_date_figures_are_refused_or_differenced(name):
    start = "2023-01-01" if "YTD" in name else "2022-07-01"
    content = running(start).rename(columns={"quantity": name})
    with pytest.raises(DataError, match=r"year-to-date figures.*--year-to-date"):
        understood(content)
    assert understood(content, year_to_date=True) == (YEAR_AND_A_HALF, start, "")


def test_one_year_of_running_totals_is_refused_if_several_series_show_it():
    piles = {name: list(accumulate(YEAR_AND_A_HALF["A"][n : n + 9])) for n, name in enumerate("ABC")}
    with pytest.raises(DataError, match="year-to-date"):
        understood(monthly(**piles))
    assert "--year-to-date" in understood(monthly(A=piles["A"], B=piles["B"]))[2]


def test_a_running_total_without_the_one_before_it_is_no_sale():
    content = running()
    assert understood(content, year_to_date=False)[0]["A"][1] == 237
    quantities, first, _ = understood(content[content["month"] >= "2023-05"], year_to_date=True)
    assert (quantities["A"], first) == (YEAR_AND_A_HALF["A"][5:], "2023-06-01")
    endless = monthly(A=list(accumulate(YEAR_AND_A_HALF["A"])))
    assert understood(endless, year_to_date=True)[0]["A"] == YEAR_AND_A_HALF["A"][1:]
    assert "often fall" in refusal(monthly(**YEAR_AND_A_HALF), year_to_date=True)
    load(content[content["month"] < "2024-06"], year_to_date=True)
    assert "year-to-date" in refusal(content[content["month"] == "2024-06"], "june.csv")
    assert "before it too" in refusal(content[content["month"] == "2024-06"], "june.csv", year_to_date=True)


@pytest.mark.parametrize(
    "values",
    [
        [100 + 20 * n for n in range(30)],
        [round(10 * 1.3**n) for n in range(20)],
        [100 + 10 * (n % 12) for n in range(36)],
        [10, 12, 11, 14, 13, 15, 14, 18, 25, 40, 90, 200] * 3,
    ],
)
def test_sales_that_rise_are_not_year_to_date(values):
    sold = dict.fromkeys("ABC", values)
    assert understood(monthly(**sold)) == (sold, "2023-01-01", "")


def test_a_blank_or_missing_period_without_stock_is_no_gap():
    sales = monthly(A=[50, 55, 52, 51, 0, 53, 2], B=[40, 45, 42, 41, 0, 43, 1]).astype({"quantity": object})
    sales["in_stock"] = sales["quantity"] > 2
    sales.loc[sales["quantity"] == 0, "quantity"] = ""
    assert "not numbers" in refusal(sales)
    assert not warned(read(sales, available="in_stock"))
    gap = monthly(A=[50, 55, None, 51], B=[40, 45, None, 41])
    assert warned(read(gap, missing_rows="unknown")) == {"outages"}


def test_totals_that_differ_in_a_driver_are_added_up():
    history = read(with_others("deal", "no", "yes", BASE), drivers=["deal"])
    assert (series(history), "split_by_driver" in warned(history)) == (plus(3), True)
