"""Orders on demand whose distribution is known."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from previsa.models.panel import Panel
from previsa.models.panel.periods import MONTHLY
from previsa.models.stock.demand import DemandPaths
from previsa.models.stock.items import Terms, day_of, time_of
from previsa.models.stock.orders import order_tables
from previsa.models.stock.projection import undated_receipts
from previsa.models.stock.simulation import Game, fixed_policy, our_policy
from previsa.tasks.planning.plans import item_table, receipt_table

PANEL = Panel(
    np.array(["A"], object), MONTHLY.periods(pd.Timestamp("2023-12-01"), 1), np.ones((1, 1)), MONTHLY
)
JANUARY, FEBRUARY, MARCH, APRIL, MAY = PANEL.future(5)
Z, PATHS = stats.norm.ppf(0.95), 4000
CHANCES = np.random.default_rng(0).permuted(np.tile((np.arange(PATHS) + 0.5) / PATHS, (12, 1)), axis=1)


def demand_of(paths, whole=False, lumpiness=0.0):
    return DemandPaths.of(paths[None], np.array([whole]), np.array([lumpiness]))


NORMAL = stats.norm.ppf(CHANCES, 100, 20)
STEADY = demand_of(NORMAL, lumpiness=400 / 10_400)
CERTAIN = demand_of(np.full((12, 1), 100.0))


def counts(rate):
    return demand_of(stats.poisson.ppf(CHANCES, rate), True, 1 / (1 + np.mean(rate)))


def item(**given):
    return item_table(
        pd.DataFrame([{"unique_id": "A", "service_level": 0.95, "counted_on": JANUARY} | given])
    )


def tables(demand=STEADY, receipts=(), **given):
    due = receipt_table(pd.DataFrame(list(receipts), columns=["ds", "quantity"]).assign(unique_id="A"))
    return order_tables(item(**{"on_hand": 0} | given), due, PANEL, demand)


def order(*arguments, **given):
    return tables(*arguments, **given)[0].iloc[0]


def priced(shortage, excess):
    return {"shortage_cost": shortage, "excess_cost": excess, "service_level": shortage / (shortage + excess)}


def test_continuous_review_follows_the_textbook():
    found = order(lead_time=2.5, lead_time_variance=0.04, review_period=0, order_cost=50, holding_cost=0.25)
    safety = Z * np.sqrt(2.5 * 20**2 + 0.04 * 100**2)
    names = ["safety_stock", "reorder_point", "order_quantity", "order_up_to"]
    np.testing.assert_allclose(
        found[names].astype(float), [safety, 250 + safety, 200, 450 + safety], rtol=0.05
    )


@pytest.mark.parametrize("span", [0.25, 0.5, 1.5])
def test_part_of_a_period_has_its_share_of_the_variance(span):
    assert order(lead_time=0, review_period=span)["safety_stock"] == pytest.approx(
        Z * 20 * span**0.5, rel=0.15
    )
    assert order(counts(4), lead_time=0, review_period=span)["order_up_to"] == pytest.approx(
        stats.poisson.ppf(0.95, 4 * span), abs=1
    )


def test_with_backorders_periodic_review_follows_the_textbook():
    found = order(lead_time=2, on_hand=120, on_order=30, backorder_cost=1)
    safety = Z * 20 * np.sqrt(3)
    names = ["safety_stock", "order_up_to", "order_now"]
    np.testing.assert_allclose(found[names].astype(float), [safety, 300 + safety, 150 + safety], atol=3)


def test_the_three_economic_order_quantities():
    costs = {"lead_time": 1, "order_cost": 50, "holding_cost": 0.25, "backorder_cost": 0.2}
    found = order(CERTAIN, **costs, production_rate=400 / 3)
    names = ["eoq", "eoq_backorders", "eoq_production", "order_quantity"]
    np.testing.assert_allclose(found[names].astype(float), [200, 300, 400, 600])
    assert np.isnan(order(CERTAIN, **costs, production_rate=100)["eoq_production"])


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"on_hand": 0}, 100),
        ({"on_hand": 0, "backorder_cost": 1}, 300),
        ({"on_hand": -7}, 307),
        ({"on_hand": 260}, 40),
        ({"on_hand": 260, "pack_size": 12}, 48),
        ({"on_hand": 260, "pack_size": 12, "minimum_order": 100}, 108),
        ({"on_hand": 300, "minimum_order": 100}, 0),
        ({"on_hand": 0, "on_order": 260}, 40),
        ({"on_hand": 210, "review_period": 0}, 0),
        ({"on_hand": 200, "review_period": 0}, 100),
        ({"on_hand": 150, "review_period": 0, "backorder_cost": 1}, 150),
        # Counted on the 16th of 31 days, so the stock must last 3 months from then.
        ({"on_hand": 260, "counted_on": "2024-01-16"}, 40),
        ({"on_hand": 0, "counted_on": "2023-12-31"}, np.nan),
        ({"on_hand": 0, "counted_on": "2042-01-01"}, np.nan),
        ({"receipts": [(JANUARY, 250)]}, 50),
        ({"receipts": [(FEBRUARY, 130)]}, 70),
        ({"receipts": [(MARCH, 80)]}, 20),
        ({"receipts": [("2024-03-17", 500)]}, 100 * 16 / 31),
        ({"receipts": [(APRIL, 500)]}, 100),
        ({"receipts": [("2023-12-20", 500)]}, 100),
        ({"receipts": [(MARCH, 80)], "on_order": 80}, 20),
        ({"receipts": [(MARCH, 80)], "on_order": 290}, 10),
    ],
)
def test_what_to_order_for_march_when_a_month_sells_100(given, expected):
    assert order(CERTAIN, lead_time=2, **given)["order_now"] == pytest.approx(expected, nan_ok=True)


def test_the_projected_stock_worked_by_hand():
    orders, projected = tables(CERTAIN, [(FEBRUARY, 130)], lead_time=2, on_hand=60, pack_size=50)
    names = ["demand", "receipts", "order", "stock", "short", "stock_without_order"]
    assert projected[names][:4].to_numpy().tolist() == [
        [100, 0, 0, 0, 40, 0],
        [100, 130, 0, 30, 0, 30],
        [100, 0, 100, 30, 0, 0],
        [100, 0, 0, 0, 70, 0],
    ]
    names = ["arrives_on", "runs_out", "stock_at_arrival", "short_before_arrival", "need", "fill_rate"]
    assert orders[names].iloc[0].tolist() == [MARCH, JANUARY, 30, 40, 70, 1]
    assert order(CERTAIN, lead_time=2, on_hand=450)["runs_out"] == MAY
    assert pd.isna(order(CERTAIN, lead_time=2, on_hand=1200)["runs_out"])
    waiting = tables(CERTAIN, lead_time=2, on_hand=-10)[1]
    assert waiting[["stock", "short"]][:3].to_numpy().tolist() == [[-110, 100], [-210, 100], [0, 0]]


@pytest.mark.parametrize("waits", [False, True])
def test_the_order_keeps_its_promises_when_played_out_in_a_plain_loop(waits):
    found = order(receipts=[(FEBRUARY, 150)], lead_time=2, on_hand=70, backorder_cost=1 if waits else np.nan)
    stock = np.full(PATHS, 70.0)
    for month, received in enumerate([0, 150, found["order_now"]]):
        short = (NORMAL[month] - (stock + received).clip(min=0)).clip(min=0)
        stock = stock + received - NORMAL[month] + (0 if waits else short)
    assert (short < 1e-9).mean() == pytest.approx(0.95, abs=0.001)
    assert found["fill_rate"] == pytest.approx(1 - short.mean() / 100)


def test_an_item_that_is_ending_is_bought_only_for_what_is_left_after_delivery():
    ending = demand_of(NORMAL * (np.arange(12) < 3)[:, None])
    assert order(ending, lead_time=3)["order_now"] == 0
    assert order(ending, lead_time=3, review_period=0)["order_now"] == 0
    assert order(ending, lead_time=2)["order_now"] == pytest.approx(100 + Z * 20, rel=0.001)
    assert order(ending, lead_time=1, order_cost=1000, holding_cost=0.01)["order_quantity"] == pytest.approx(
        200
    )


@pytest.mark.parametrize("given", [{"lead_time": 0}, {"lead_time": 2, "backorder_cost": 1}])
def test_costs_give_the_critical_ratio_where_the_next_order_can_make_up_for_a_leftover(given):
    found, periods = order(**given, **priced(4, 1))["order_now"], given["lead_time"] + 1
    assert found == pytest.approx(stats.norm.ppf(0.8, 100 * periods, 20 * periods**0.5), rel=0.005)


def test_with_lost_sales_the_orders_cost_within_a_percent_of_the_optimum():
    """Poisson demand of 5, lead time 2, costs 4 and 1. A state is the shelf and what comes a period later."""
    shelf, due, sold = np.arange(26), np.arange(11), np.arange(25)
    chances, balance = stats.poisson.pmf(sold, 5), shelf[:, None] - sold
    costs = np.maximum(balance, -4 * balance) @ chances
    following = (balance.clip(min=0)[:, None] + due[:, None]).clip(max=25)  # (shelf, due, sold)

    def mean_cost(choose):
        value = np.zeros((26, 11))
        for _ in range(200):
            before, value = (
                value,
                costs[:, None] + choose(np.einsum("sdyq,y->sdq", value[following], chances)),
            )
        return (value - before).mean()

    states = pd.MultiIndex.from_product([shelf, due]).to_frame(False, ["on_hand", "quantity"])
    states["unique_id"] = states.index.map("{:03d}".format)
    items = item_table(states.assign(lead_time=2, counted_on=JANUARY, **priced(4, 1)))
    paths = np.tile(stats.poisson.ppf(CHANCES[:5], 5), (len(items), 1, 1))
    demand = DemandPaths.of(paths, np.ones(len(items), bool), np.zeros(len(items)))
    ours = order_tables(items, receipt_table(states.assign(ds=FEBRUARY)), PANEL, demand)[0]["order_now"]
    ours = ours.to_numpy(int).reshape(26, 11, 1)
    best = mean_cost(lambda values: values.min(axis=2))
    assert best == pytest.approx(4.40, abs=0.01)
    assert mean_cost(lambda values: np.take_along_axis(values, ours, 2)[..., 0]) < 1.01 * best


def test_a_leftover_that_stays_is_paid_for_in_every_period():
    last_month = demand_of(NORMAL * (np.arange(12) < 2)[:, None])
    found = [order(last_month, lead_time=1, **priced(4, 1), **more) for more in ({}, {"holding_cost": 0.1})]
    expected = stats.norm.ppf([4 / (4 + 11), 4 / (4 + 1 + 10 * 0.1)], 100, 20)
    np.testing.assert_allclose([one["order_now"] for one in found], expected, rtol=0.001)


def test_a_slow_mover_that_may_be_dead_is_not_stocked():
    """Both sell in three months in ten, but the second on a third of its paths alone."""
    doubtful = counts(np.where(np.arange(PATHS) % 3 == 0, 2.3, 0))
    assert [order(one, lead_time=2, **priced(1, 0.2))["order_now"] for one in (counts(0.357), doubtful)] == [
        1,
        0,
    ]


def test_with_costs_a_pack_is_bought_only_if_it_pays():
    amounts = [
        order(CERTAIN, lead_time=0, on_hand=n, pack_size=100, **priced(4, 1))["order_now"] for n in (90, 70)
    ]
    assert amounts == [0, 100]


def test_a_slow_mover_gets_the_quantile_of_its_counts():
    assert order(counts(0.5), lead_time=2)["order_up_to"] == stats.poisson.ppf(0.95, 1.5)


def test_undated_orders_come_in_equal_parts_over_the_lead_time():
    items = pd.concat([item(lead_time=3), item(lead_time=2), item(lead_time=0.5), item(lead_time=90)])
    whole = np.array([False, True, True, False])
    rows, due, quantity = undated_receipts(np.array([30, 3, 5, 120.0]), Terms.of(items, whole), whole)
    assert list(zip(rows, due, quantity.round(9), strict=True))[:6] == [
        (0, 0, 10), (0, 1, 10), (0, 2, 10), (1, 0, 2), (1, 1, 1), (2, 0, 5),
    ]  # fmt: skip
    assert quantity[rows == 3].sum() == pytest.approx(120) and due.max() < 90


def test_days_and_times_agree():
    days = pd.Series(pd.to_datetime(["2023-12-17", "2024-01-01", "2024-02-15", "2025-01-01"]))
    times = time_of(days, PANEL)
    np.testing.assert_allclose(times, [-15 / 31, 0, 1 + 14 / 29, 12])
    np.testing.assert_array_equal(day_of(times, PANEL), days)


def test_an_order_rises_with_the_service_level_and_the_demand_and_falls_with_the_stock():
    count, random = 300, np.random.default_rng(0)

    def either(*values):
        return random.choice(values, count)

    size = random.lognormal(1, 2, count)
    rate = size[:, None] * random.choice([0, 0.5, 1, 1, 2], (count, 12))
    ids = [f"S{number:03d}" for number in range(count)]
    items = item_table(
        pd.DataFrame(
            {
                "unique_id": ids,
                "service_level": random.uniform(0.3, 0.95, count),
                "excess_cost": either(np.nan, 1),
                "lead_time": either(0, 0.4, 1, 2.5, 4),
                "lead_time_variance": either(0, 0, 0.3),
                "review_period": either(0, 0.25, 1, 1, 2),
                "on_hand": (size * random.uniform(-0.5, 4, count)).round(),
                "on_order": (size * either(0, 0, 2)).round(),
                "counted_on": either("2024-01-01", "2024-01-12"),
                "pack_size": either(np.nan, np.nan, 6),
                "minimum_order": either(0, 0, 20),
                "backorder_cost": either(np.nan, np.nan, 1),
                "order_cost": either(np.nan, 5),
                "holding_cost": either(np.nan, 0.3),
            }
        )
    )
    days = JANUARY + pd.to_timedelta(random.integers(0, 200, count), "D")
    receipts = receipt_table(pd.DataFrame({"unique_id": either(*ids), "ds": days, "quantity": size.round()}))
    noise, timing = random.gamma(2, 0.5, (count, 12, 100)), random.random((count, 12, 100))

    def amounts(rate=rate, **changed):
        given = items.assign(**changed)
        given["shortage_cost"] = given["excess_cost"] * given["service_level"] / (1 - given["service_level"])
        demand = DemandPaths.of(
            np.floor(rate[:, :, None] * noise + timing), np.ones(count, bool), 1 / (1 + size)
        )
        return order_tables(given, receipts, PANEL, demand)[0]["order_now"]

    usual = amounts()
    higher = [
        amounts(service_level=items["service_level"] + 0.04),
        amounts(rate * 1.01),
        amounts(rate + size[:, None] * (random.random(rate.shape) < 0.2)),
        amounts(on_hand=items["on_hand"] - np.ceil(size / 2)),
        amounts(on_order=items["on_order"] // 2),
    ]
    for more in higher:
        assert (more >= usual).all() and (more > usual).any()


def play(sales, policy_of, **given):
    sales = np.atleast_2d(np.array(sales, float))
    terms = Terms.of(item(**given).loc[[0] * len(sales)], np.zeros(len(sales), bool))
    game = Game(terms, sales)
    for _ in sales.T:
        game.play(policy_of(terms))
    return game.score(np.ones(sales.shape, bool))


def fixed(reorder_point, order_up_to):
    return lambda terms: fixed_policy(np.array([reorder_point]), np.array([order_up_to]), terms)


def test_a_simulation_worked_by_hand():
    """Up to 25 with a lead time of 1: the scored periods open with 15, 15 and 10 on the shelf."""
    found = play([np.nan, 10, 10, 20, 10], fixed(0, 25), lead_time=1).iloc[0]
    assert found[["periods", "demand", "served", "stockouts", "orders"]].tolist() == [3, 40, 35, 1, 3]
    assert found["mean_stock"] == pytest.approx((10 + 7.5 * 0.75 + 5) / 3)
    # Those who found nothing take 5 of the last period's 10.
    assert play([np.nan, 10, 10, 20, 10], fixed(0, 25), lead_time=1, backorder_cost=1)["served"][0] == 30


def test_continuous_review_orders_at_the_reorder_point():
    safe, short = (
        play([100] * 24, fixed(point, point + 200), lead_time=0.5, review_period=0).iloc[0]
        for point in (50, 25)
    )
    assert (safe["fill_rate"], safe["orders"]) == (1, 11)
    assert short["fill_rate"] == pytest.approx(200 / 225, abs=0.01)


@pytest.mark.parametrize("given", [{}, {"backorder_cost": 1}])
def test_the_policy_runs_short_as_often_as_its_service_level_says(given):
    count, random = 200, np.random.default_rng(0)
    demand = DemandPaths.of(random.normal(100, 20, (count, 4, 400)), np.zeros(count, bool), np.zeros(count))
    sales = random.normal(100, 20, (count, 30))
    played = play(sales, lambda terms: our_policy(demand, terms), lead_time=2, service_level=0.8, **given)
    assert played["stockouts"].sum() / played["periods"].sum() == pytest.approx(0.2, abs=0.02)
