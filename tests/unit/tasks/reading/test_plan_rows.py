import numpy as np
import pandas as pd
import pytest
from support.drivers import promoted_sales, store, values
from support.loading import read, refusal, series, warned

from previsa.tasks.reading.load import today


def with_plan(plan=(0, 1, 0), first="2023-10-01"):
    """Two series, whose last months have no quantity, and of which S0 has the `plan`."""
    sales = promoted_sales(series=2)
    months = pd.date_range(
        end=pd.Timestamp(first) + pd.DateOffset(months=len(plan) - 1), periods=36, freq="MS"
    )
    sales = sales.assign(ds=np.tile(months, 2), promo=sales["promo"].astype(object))
    future = sales["ds"] >= first
    sales.loc[future, "y"], sales.loc[future, "promo"] = np.nan, [*plan, *[0] * len(plan)]
    return sales


@pytest.mark.parametrize("flags", [{}, {"accept_gaps": True}, {"missing_rows": "unknown"}])
def test_rows_after_the_last_quantity_are_the_plan(flags):
    history = store(with_plan(), drivers=["promo"], **flags)
    assert history.panel.origin == pd.Timestamp("2023-09-01")
    assert values(history.panel, "promo")["S0"][33:] == [0, 1, 0]
    assert min(map(min, series(history).values())) > 0


def test_only_a_plan_for_months_that_are_over_is_worth_a_warning():
    assert "plan" in warned(read(with_plan(), drivers=["promo"]))
    assert not warned(read(with_plan(first=today().replace(day=1)), drivers=["promo"]))


def test_the_month_in_progress_keeps_its_drivers():
    sales = with_plan((1, 0, 1), first=today().replace(day=1))
    sales.loc[sales["ds"] == today().replace(day=1), "y"] = 12
    assert values(store(sales, drivers=["promo"]).panel, "promo")["S0"][33:] == [1, 0, 1]


def test_the_same_sales_may_come_again_with_another_plan():
    store(with_plan((0, 1, 0)), drivers=["promo"])
    assert values(store(with_plan((1, None, 0))).panel, "promo")["S0"][33:] == [1, None, 0]


def test_blanks_that_are_no_plan_are_still_refused():
    sales = with_plan()
    assert "quantities are not numbers" in refusal(sales)
    assert "quantities are not numbers" in refusal(
        sales.assign(promo=sales["promo"].where(sales["y"] > 0)), drivers=["promo"]
    )
    sales.loc[33, "y"] = 100
    assert "line 71" in refusal(sales, drivers=["promo"])


def test_a_bad_value_in_the_plan_is_refused_by_its_line():
    sales = with_plan().assign(price=np.tile(np.linspace(4, 6, 36).round(2), 2).astype(object))
    sales.loc[34, "price"] = "4.5O"
    assert "line 36" in refusal(sales, drivers=["price"])


def test_last_months_out_of_stock_are_no_plan():
    sales = with_plan((0,))
    history = store(sales.assign(in_stock=sales["y"].notna()), drivers=["promo"], available="in_stock")
    assert history.panel.origin == pd.Timestamp("2023-10-01")
    assert history.panel.available[:, -1].tolist() == [0, 0]
