from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm, poisson

from previsa.models.stock.evidence import AtOrigin
from previsa.models.stock.policy import ITEM_DEFAULTS, Demand, error_correlation, extend, plan_orders
from previsa.models.stock.simulation import run_policy

Z = norm.ppf(0.95)
STEADY = Demand(np.full((1, 12), 100.0), np.full((1, 12), 20.0), np.zeros(1), *np.zeros((2, 1), bool))


def item(**given):
    return pd.DataFrame([ITEM_DEFAULTS | {"service_level": 0.95} | given]).astype(float).assign(unique_id="A")


def order(demand=STEADY, **given):
    return plan_orders(item(**given), demand, 12).iloc[0]


def test_continuous_review_follows_the_textbook():
    found = order(lead_time=2.5, lead_time_variance=0.25, review_period=0, order_cost=50, holding_cost=0.25)
    safety = Z * np.sqrt(2.5 * 20**2 + 0.25 * 100**2)
    names = ["safety_stock", "reorder_point", "order_quantity", "order_up_to"]
    np.testing.assert_allclose(found[names].astype(float), [safety, 250 + safety, 200, 450 + safety])


def test_periodic_review_covers_the_review_period_too():
    found = order(lead_time=2, review_period=1, on_hand=120, on_order=30)
    safety = Z * 20 * np.sqrt(3)
    names = ["safety_stock", "order_up_to", "order_now"]
    np.testing.assert_allclose(found[names].astype(float), [safety, 300 + safety, 150 + safety])


def test_the_three_economic_order_quantities():
    costs = {"lead_time": 1, "order_cost": 50, "holding_cost": 0.25, "backorder_cost": 0.2}
    found = order(**costs, production_rate=400 / 3)
    names = ["eoq", "eoq_backorders", "eoq_production", "order_quantity"]
    np.testing.assert_allclose(found[names].astype(float), [200, 300, 400, 600])
    assert np.isnan(order(**costs, production_rate=100)["eoq_production"])


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"on_hand": 200, "pack_size": 12}, 48),
        ({"on_hand": 200, "pack_size": 12, "minimum_order": 100}, 108),
        ({"on_hand": 300, "minimum_order": 100}, 0),
        ({"on_hand": 140, "review_period": 0}, 0),
        ({"on_hand": 130, "review_period": 0, "pack_size": 1}, 103),
        ({}, np.nan),
    ],
)
def test_what_to_order_now(given, expected):
    assert order(lead_time=1, **given)["order_now"] == pytest.approx(expected, nan_ok=True)


def test_an_item_that_is_ending_is_bought_only_for_what_is_left_after_delivery():
    on_sale = np.arange(12) < 3
    ending = replace(STEADY, forecast=STEADY.forecast * on_sale, scale=STEADY.scale * on_sale)
    assert order(ending, lead_time=3, on_hand=0)["order_now"] == 0
    assert order(ending, lead_time=3, on_hand=-7)["order_now"] == 7
    assert order(ending, lead_time=2, on_hand=0)["order_now"] == pytest.approx(100 + Z * 20 * np.sqrt(3))
    assert order(ending, lead_time=1, order_cost=1000, holding_cost=0.01)["order_quantity"] == 300


def test_a_slow_mover_gets_whole_units_from_a_count_distribution():
    slow = Demand(np.full((1, 12), 0.5), np.full((1, 12), 0.6), np.zeros(1), *np.ones((2, 1), bool))
    found = order(slow, lead_time=2)
    assert (found["distribution"], found["order_up_to"]) == ("poisson", poisson.ppf(0.95, 1.5))


def test_errors_that_move_together_need_more_safety_stock():
    random = np.random.default_rng(0)
    errors = (random.normal(size=(500, 12, 1)) + random.normal(size=(500, 12, 6))) / np.sqrt(2)
    outlook = AtOrigin(np.ones((500, 6)), np.ones((500, 6)), errors, errors)
    correlation = error_correlation(outlook, np.full(500, "smooth"), np.full(500, 4))
    safety = order(replace(STEADY, correlation=correlation[:1]), lead_time=3)["safety_stock"]
    assert safety == pytest.approx(Z * 20 * errors[:, :, :4].sum(axis=2).std(), rel=0.02)


def test_a_forecast_is_extended_by_its_last_season_or_else_its_mean():
    forecast = np.array([[1.0, 2, 3, 6]])
    assert extend(forecast, forecast, 7, 2)[0].tolist() == [[1, 2, 3, 6, 3, 6, 3]]
    assert [part.tolist() for part in extend(forecast, forecast, 5, 12)] == [
        [[1, 2, 3, 6, 3]],
        [[1, 2, 3, 6, 6]],
    ]


def play(sales, reorder_point, order_up_to, **given):
    sales = np.array([sales], float)
    levels = (np.full(sales.shape, float(level)) for level in (reorder_point, order_up_to))
    return run_policy(item(**given), np.zeros(1, bool), sales, *levels).iloc[0]


def test_a_simulation_worked_by_hand():
    """Up to 25 with a lead time of 1: the scored periods open with 15, 15 and 10 on the shelf."""
    found = play([np.nan, 10, 10, 20, 10], 0, 25, lead_time=1)
    assert found[["periods", "demand", "served", "stockouts", "orders"]].tolist() == [3, 40, 35, 1, 3]
    assert found["mean_stock"] == pytest.approx((10 + 7.5 * 0.75 + 5) / 3)


def test_continuous_review_orders_at_the_reorder_point():
    safe, short = (play([100] * 24, point, point + 200, lead_time=0.5, review_period=0) for point in (50, 25))
    assert (safe["fill_rate"], safe["orders"]) == (1, 11)
    assert short["fill_rate"] == pytest.approx(200 / 225, abs=0.01)


def test_the_policy_runs_short_as_often_as_its_service_level_says():
    count, random = 300, np.random.default_rng(0)
    level = np.full((count, 30), order(lead_time=1)["order_up_to"])
    items = item(lead_time=1).loc[[0] * count]
    played = run_policy(items, np.zeros(count, bool), random.normal(100, 20, level.shape), level, level)
    assert played["stockouts"].sum() / played["periods"].sum() == pytest.approx(0.05, abs=0.01)
