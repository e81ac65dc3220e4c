"""The check before publishing: it stops accidents, and lets odd but honest sales through."""

import numpy as np
import pandas as pd
import pytest
from support.sales import seasonal_sales

from previsa.errors import PrevisaError
from previsa.models.evaluation.plausibility import explain_total
from previsa.models.panel import Panel
from previsa.models.panel.periods import MONTHLY
from previsa.models.stock.flags import LIKE_DAYS
from previsa.settings import Settings
from previsa.tasks.gate import check_output
from previsa.tasks.storage.output import Output

PANEL = Panel.from_frame(seasonal_sales(series=3), MONTHLY)
NUMBERS = {
    "lo-95": 300.0,
    "lo-80": 400.0,
    "forecast": 500.0,
    "statistical": 500.0,
    "mean": 500.0,
    "hi-80": 600.0,
    "hi-95": 700.0,
}
GOOD = pd.MultiIndex.from_product([PANEL.ids, PANEL.future(2)], names=["unique_id", "ds"]).to_frame(False)
GOOD = GOOD.assign(**NUMBERS, model="Naive")
ORDERS = pd.DataFrame({"unique_id": PANEL.ids, "counted_on": PANEL.future(1)[0], "flag": ""}).assign(
    safety_stock=1, reorder_point=2, order_up_to=3, order_quantity=1, order_now=2
)


def totals_of(forecasts):
    return forecasts.groupby("ds", as_index=False)[list(NUMBERS)].sum().assign(level="total")


def check(forecasts, accept_total=False, **tables):
    output = Output({"forecasts": forecasts, "totals": totals_of(forecasts), **tables})
    return check_output.fn(output, PANEL, Settings(horizon=2, accept_total=accept_total))


def spoiled(column, value):
    forecasts = GOOD.copy()
    forecasts.loc[3, column] = value
    return forecasts


def test_good_forecasts_pass_without_a_word():
    assert check(GOOD).warnings == []


@pytest.mark.parametrize(
    ("forecasts", "fault"),
    [
        (GOOD.drop([2, 3]), "without a forecast"),
        (GOOD.drop(3), "without a forecast"),
        (spoiled("ds", PANEL.origin), "outside the horizon"),
        (spoiled("ds", GOOD["ds"][2]), "twice"),
        (spoiled("forecast", np.nan), "not a finite number"),
        (spoiled("hi-95", np.inf), "not a finite number"),
        (spoiled("lo-95", -1), "negative"),
        (spoiled("lo-80", 650), "cross"),
    ],
)
def test_a_fault_is_named_with_its_series(forecasts, fault):
    with pytest.raises(PrevisaError, match=f'1 series with .*{fault}.*"S001"'):
        check(forecasts, accept_total=True)


@pytest.mark.parametrize("value", [np.nan, np.inf, -1])
def test_stock_quantities_are_checked_too(value):
    with pytest.raises(PrevisaError, match="quantity in decisions"):
        check(GOOD, decisions=GOOD[["unique_id", "ds"]].assign(quantity=value))
    for column in ("order_quantity", "order_now"):
        with pytest.raises(PrevisaError, match="quantity in orders"):
            check(GOOD, orders=ORDERS.assign(**{column: value}))


@pytest.mark.parametrize(
    ("changed", "fault"),
    [({"hi-95": np.nan}, "not finite"), ({"forecast": 1499.0}, "not the sum of the series")],
)
def test_totals_are_checked_too(changed, fault):
    totals = pd.concat(
        [totals_of(GOOD), totals_of(GOOD).assign(level="family", **changed)], ignore_index=True
    )
    with pytest.raises(PrevisaError, match=f'"family" has .*{fault}'):
        check(GOOD, totals=totals)


def test_an_order_needs_a_count_that_is_newer_than_the_sales():
    stale = ORDERS.assign(counted_on=PANEL.origin)
    assert check(GOOD, orders=stale.assign(order_now=np.nan)).warnings == []
    with pytest.raises(PrevisaError, match="an order without a current count"):
        check(GOOD, orders=stale)


def test_a_flagged_order_is_published_with_a_warning():
    (warning,) = check(GOOD, orders=ORDERS.assign(flag=["", LIKE_DAYS, ""])).warnings
    assert '"S001"' in warning and "lead_time_days" in warning


@pytest.mark.parametrize("factor", [0, 0.01, 10])
def test_a_total_that_history_cannot_explain_needs_consent(factor):
    wild = GOOD.assign(**{name: value * factor for name, value in NUMBERS.items()})
    with pytest.raises(PrevisaError, match="--accept-total"):
        check(wild)
    assert "add up to" in check(wild, accept_total=True).warnings[0]


@pytest.mark.parametrize(
    "truth",
    [
        10 * 1.2 ** np.arange(36),
        np.maximum(2500 - 100.0 * np.arange(36), 0),
        np.tile([0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 900, 5000.0], 3),
        np.r_[np.full(23, 5000.0), np.full(13, 50.0)],
        np.zeros(36),
    ],
    ids=["growth", "decline", "christmas", "collapse", "nothing"],
)
def test_a_perfect_forecast_of_odd_sales_is_explained(truth):
    periods = pd.date_range("2020-01-01", periods=36, freq="MS")
    panel = Panel(np.array(["A"], object), periods[:24], truth[None, :24], MONTHLY)
    assert explain_total(panel, pd.Series(truth[24:], periods[24:])) is None
