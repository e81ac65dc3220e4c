"""Orders behind the real tournament, from files as a buyer gives them."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from previsa import Settings
from previsa.models.evaluation import track_record
from previsa.models.panel import Panel
from previsa.models.panel.batches import local_runner
from previsa.models.panel.periods import MONTHLY
from previsa.models.stock import flags
from previsa.models.stock.evidence import Evidence
from previsa.models.stock.orders import plan_orders
from previsa.models.stock.predictive import predictive_quantities
from previsa.models.tournament import hold_tournament
from previsa.tasks.decide import decide
from previsa.tasks.override import inherit, override, read_plans
from previsa.tasks.planning.plans import item_table, receipt_table
from previsa.tasks.storage.history import History
from previsa.tasks.storage.output import Output
from previsa.tasks.tournament import order_horizons

MONTHS = pd.date_range("2019-11-01", "2023-10-01", freq="MS")
MODELS = ["SeasonalNaive", "RecentMean", "TSB"]
TOURNAMENTS = {}


def panel_of(series):
    names = sorted(series)
    return Panel(np.array(names, object), MONTHS, np.array([series[name] for name in names], float), MONTHLY)


def catalogue():
    random = np.random.default_rng(0)
    steady = {name: random.normal(size, size / 8, 48).round() for name, size in {"A": 400, "B": 100}.items()}
    slow = {f"slow{number}": random.poisson(0.3 * (number + 1), 48) for number in range(4)}
    return panel_of({**steady, **slow, "winter": random.normal(1000, 50, 48).round() * (MONTHS.month >= 10)})


PANEL = catalogue()
EVERY_ITEM = "".join(f"{name},{{0}}\n" for name in PANEL.ids)


def tournament_of(panel, horizon):
    key = panel.values.tobytes(), horizon
    if key not in TOURNAMENTS:
        TOURNAMENTS[key] = hold_tournament(panel, Settings(horizon=horizon, models=MODELS), local_runner())
    return TOURNAMENTS[key]


def run(panel=PANEL, previous=None, horizon=12, **files):
    """`files` has the texts of items, receipts and overrides; `previous` is an earlier result."""
    for name, text in files.items():
        Path(f"{name}.csv").write_text(text)
    settings = Settings(horizon=horizon, **{name: f"{name}.csv" for name in files})
    history = History(panel, pd.DataFrame({"unique_id": panel.ids}), [], Output({"sales": panel.to_frame()}))
    plans = read_plans.fn(history, previous, settings)
    planned = inherit.fn(history, plans)
    horizons = {horizon, *order_horizons(plans.items_by_row(planned.panel), planned.panel).tolist()} - {0}
    held = {steps: tournament_of(planned.panel, steps) for steps in horizons}
    accuracy = track_record.nothing_scored()
    final = override.fn(planned, held[horizon], plans, accuracy, settings, held)
    output = final.output | decide.fn(planned, held[horizon], final, settings, local_runner())
    return SimpleNamespace(
        **{
            name: table.set_index("unique_id")
            for name, table in output.tables.items()
            if "unique_id" in table
        },
        warnings="\n".join(output.warnings),
        state=lambda prefix: {name.removeprefix(f"{prefix}."): frame for name, frame in output.state.items()},
    )


def scaled(forecasts, factor):
    return (forecasts[["ds"]].assign(forecast=forecasts["forecast"] * factor)).to_csv()


def test_steady_skewed_and_spiky_demand_in_one_panel_are_each_covered_as_asked():
    random, shape = np.random.default_rng(0), (120, 48)
    spikes = (random.random(shape) < 0.08) * random.uniform(200, 500, shape)
    kinds = {
        "normal": lambda size: random.normal(100, 15, size),
        "lognormal": lambda size: 100 * random.lognormal(0, 0.6, size),
        "spiky": lambda size: random.normal(100, 15, size) + random.choice(spikes.ravel(), size),
    }
    panel = panel_of(
        {f"{kind}{n:03d}": row for kind, draw in kinds.items() for n, row in enumerate(draw(shape))}
    )
    items = item_table(pd.DataFrame({"unique_id": panel.ids, "lead_time": 5, "service_level": 0.95}))
    distribution = tournament_of(panel, 12).distribution.until(6)
    levels = plan_orders(items, receipt_table(), panel, distribution, distribution)[0]["order_up_to"]
    for kind, draw in kinds.items():
        demand, level = draw((2000, 6)).sum(axis=1), levels[items["unique_id"].str.startswith(kind)]
        assert (demand[:, None] <= level.to_numpy()).mean() == pytest.approx(0.95, abs=0.03), kind


def test_nothing_is_bought_for_after_the_season_whatever_the_horizon_and_the_other_items():
    items = "unique_id,lead_time_months,on_hand\nwinter,2,0\nA,1,300\n"
    usual, *others = run(items=items), run(items=items, horizon=2), run(items=items + "B,14,0\n", horizon=2)
    winter = usual.orders.loc["winter"]
    assert winter["order_now"] < 10 and winter["short_before_arrival"] == pytest.approx(2000, rel=0.1)
    for other in others:
        for table in ("orders", "projected_stock", "simulation"):
            pd.testing.assert_frame_equal(getattr(other, table).loc[["A", "winter"]], getattr(usual, table))
    assert others[1].orders.loc["B", "order_now"] > 100


def test_orders_follow_overrides_past_the_horizon():
    items, overrides = "unique_id,lead_time,on_hand\nA,4,0\nB,4,0\n", "unique_id,phase_out\nA,2024-03-01\n"
    ending, staying = run(items=items, overrides=overrides, horizon=2).orders["order_now"]
    assert ending == 0 and 100 < staying < 150


def test_orders_and_quantities_never_fall_as_the_forecast_or_the_service_level_rises():
    def amounts(level, **overrides):
        found = run(
            items="unique_id,lead_time,on_hand,service_level\n" + EVERY_ITEM.format(f"1.5,1,{level}"),
            **overrides,
        )
        return np.r_[found.orders["order_now"], found.orders["order_up_to"], found.decisions["quantity"]]

    forecasts = run().forecasts.query("forecast > 0")
    low, usual = amounts(0.9), amounts(0.99)
    nudged, doubled = (amounts(0.99, overrides=scaled(forecasts, factor)) for factor in (1.01, 2))
    assert (np.diff([low, usual, nudged, doubled], axis=0) >= 0).all()
    assert (nudged <= 1.02 * usual + 1).all() and doubled.sum() > 1.5 * usual.sum()


def test_being_named_a_successor_for_later_leaves_an_items_safety_stock_alone():
    items = "unique_id,lead_time,on_hand\nB,2,0\n"
    named = run(items=items, overrides="unique_id,phase_out,successor\nA,2024-08-01,B\n")
    usual = run(items=items).orders["safety_stock"].item()
    assert named.orders["safety_stock"].item() == pytest.approx(usual, rel=0.15)


def test_an_old_count_gives_no_order_item_by_item():
    items = "unique_id,lead_time,on_hand,counted_on\nA,1,10,\nB,1,{},\nslow3,1,0,{}\n"
    september = run(PANEL.until(MONTHS[-2]), items=items.format(10, "2023-10-01"))
    assert (september.orders["order_now"] > 0).all() and "counted" not in september.warnings
    for same in (run(previous=september), run(previous=september, items=items.format(10, "2023-10-01"))):
        assert same.orders["order_now"].isna().all() and same.projected_stock.empty
        assert 'order_now is empty: "A", "B", "slow3"' in same.warnings
    renewed = run(previous=same, items=items.format(9, "2023-11-01"))
    assert renewed.orders["order_now"].notna().tolist() == [False, True, True]
    assert renewed.orders.loc["A", "explanation"].startswith(
        "The count of 2023-10-01 is older than the latest sales"
    )
    assert run(previous=renewed).orders.equals(renewed.orders)


def test_receipts_are_kept_and_those_that_do_not_fit_are_reported():
    items = "unique_id,lead_time,on_hand,on_order\nA,1,0,\nB,1,0,70\n"
    rows = "A,2023-12-01,150\nA,2023-12-01,150\nA,2023-10-30,999\nB,2023-12-01,50\ntypo,2023-12-01,5\n"
    given = run(items=items, receipts="unique_id,ds,quantity\n" + rows)
    assert given.orders["stock_position"].tolist() == [300, 70]
    assert given.orders.loc["A", "order_now"] == run(items=items).orders.loc["A", "order_now"] - 300
    for said in ('taken to be in it: "A"', 'taken to be due: "B"', 'left out: "typo"'):
        assert said in given.warnings
    assert run(previous=given).orders.equals(given.orders)
    assert run(previous=given, receipts="unique_id,ds,quantity\n").orders["stock_position"].tolist() == [
        0,
        70,
    ]


def test_orders_that_are_out_of_line_are_flagged():
    items = (
        "unique_id,lead_time,on_hand,minimum_order\nA,10,0,\nB,1,0,\nslow0,1,0,500\nslow1,1,0,\nwinter,1,0,\n"
    )
    orders = run(items=items, overrides="unique_id,ds,forecast\nB,2023-12,10000\n").orders
    assert orders["flag"].tolist() == [flags.LIKE_DAYS, flags.ABOVE_SALES, flags.LASTS_LONG, "", ""]
    assert orders.loc["A", "order_now"] < 600
    assert orders.loc["A", "explanation"].endswith(f"Check it: {flags.LIKE_DAYS}.")


def test_an_order_is_explained_by_its_own_numbers():
    items = (
        "unique_id,lead_time,on_hand,on_order,pack_size\nA,1,500,200,240\nB,1,0,,\nslow0,1,9,,\nwinter,1,,,\n"
    )
    orders = run(items=items).orders
    a = orders.loc["A"]
    assert a["explanation"] == (
        f"Order 240 for 2023-12-01: with 500 on hand and 200 due, about {a['stock_at_arrival']:.0f} "
        f"will be left by then, and about {a['cycle_demand']:.0f} should sell in the month after; "
        f"covering that with a chance of 90% takes {a['need']:.0f} more, in packs of 240."
    )
    assert orders.loc["B", "explanation"].endswith("will be lost before then.")
    assert orders.loc["slow0", "explanation"].startswith("Order nothing")
    assert orders.loc["winter", "explanation"].startswith("No stock count was given")


def test_the_simulation_sets_both_policies_against_the_same_demand():
    played = run(items="unique_id,lead_time\n" + EVERY_ITEM.format(1)).simulation
    ours, cover = (played[played["policy"] == policy] for policy in ("previsa", "cover"))
    assert ours["demand"].equals(cover["demand"])
    assert ours.loc["A", ["periods", "demand"]].tolist() == [11, PANEL.values[0, -11:].sum()]
    assert ours.loc["A", "fill_rate"] > 0.95 and ours.loc["A", "mean_stock"] < cover.loc["A", "mean_stock"]


def test_the_last_months_change_nothing_that_the_trial_offered_before_them():
    changed = replace(PANEL, values=np.where(MONTHS[-5] <= MONTHS, 3 * PANEL.values + 1, PANEL.values))
    offers, levels = [], np.full(len(PANEL.ids), 0.9)
    for panel in (PANEL, changed):
        evidence = Evidence.gather(panel, tournament_of(panel, 12), np.arange(len(levels)))
        assert evidence.origins[-6] == len(MONTHS) - 6
        ours = evidence.distributions[-6].quantile(levels)
        offers.append([ours, predictive_quantities(evidence.at_origin(-6), np.zeros(len(levels)), levels)])
    np.testing.assert_allclose(*offers)
