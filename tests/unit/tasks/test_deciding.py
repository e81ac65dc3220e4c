"""The decision step behind the real tournament."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from support.sales import seasonal_sales

from previsa import Settings
from previsa.models.evaluation import track_record
from previsa.models.evaluation.value_added import value_added
from previsa.models.overrides.adjustments import override_table
from previsa.models.overrides.successors import inherit_history
from previsa.models.panel import Panel
from previsa.models.panel.batches import local_runner
from previsa.models.panel.periods import FREQUENCIES, MONTHLY
from previsa.models.tournament import hold_tournament
from previsa.tasks.decide import decide
from previsa.tasks.override import inherit, override
from previsa.tasks.planning.plans import Plans, item_table
from previsa.tasks.storage.history import History
from previsa.tasks.storage.output import Output
from previsa.tasks.tournament import look_ahead, order_horizons

DECEMBER, JANUARY, FEBRUARY, MARCH = pd.date_range("2022-12-01", periods=4, freq="MS")
BOUNDS = ["lo-95", "lo-80", "forecast", "hi-80", "hi-95"]
SETTINGS = Settings(horizon=3, repair=False, models=["SeasonalNaive", "RecentMean", "TSB"])
TOURNAMENTS = {}


@cache
def catalogue():
    """Three seasonal series, and one of each awkward kind."""
    sales, random = seasonal_sales(3), np.random.default_rng(0)
    awkward = {
        "slow": random.poisson(0.4, 36),
        "dead": [5] * 6 + [0] * 30,
        "flat": [7] * 36,
        "kilos": random.gamma(9, 0.1, 36),
        "new": [40],
    }
    months = sales["ds"].unique()
    more = [pd.DataFrame({"unique_id": name, "ds": months[-len(y) :], "y": y}) for name, y in awkward.items()]
    return Panel.from_frame(pd.concat([sales, *more]), MONTHLY)


def plans_of(overrides=(), items=(), before=None):
    plans = (before or Plans()).with_overrides(override_table(pd.DataFrame(overrides)), [])
    return plans.with_items(item_table(pd.DataFrame(items)), []) if items else plans


def run(plans, panel=None, settings=SETTINGS):
    panel = panel or catalogue()
    history = History(panel, pd.DataFrame({"unique_id": panel.ids}), [], Output({"sales": panel.to_frame()}))
    planned = inherit.fn(history, plans)
    key = planned.panel.values.tobytes()
    if key not in TOURNAMENTS:
        TOURNAMENTS[key] = hold_tournament(planned.panel, settings, local_runner())
    accuracy = track_record.nothing_scored()
    further, _ = look_ahead.fn(planned, plans, None, None, settings, local_runner())
    final = override.fn(planned, TOURNAMENTS[key], plans, accuracy, settings, further)
    return final.output | decide.fn(planned, TOURNAMENTS[key], final, settings, local_runner())


def numbers(output):
    """Forecasts and decisions side by side, by series and period."""
    return output.tables["forecasts"].merge(output.tables["decisions"]).set_index(["unique_id", "ds"])


@pytest.fixture(scope="module")
def plain():
    return numbers(run(Plans()))


def test_without_plans_the_statistical_forecast_is_published_with_a_quantity(plain):
    assert plain["forecast"].equals(plain["statistical"]) and (plain["reason"] == "").all()
    assert (plain.loc["S000", "quantity"] > plain.loc["S000", "forecast"]).all()
    assert set(plain.loc["slow", "method"]) == {"counts"}
    assert (plain.drop("kilos")["quantity"] % 1 == 0).all() and (plain.loc["kilos", "quantity"] % 1 > 0).all()


def test_intervals_and_quantities_follow_an_override_and_nothing_else_moves(plain):
    doubled = 2 * plain.loc[("S000", JANUARY), "forecast"]
    cells = [("S000", JANUARY, doubled, "promotion"), ("S001", MARCH, 0, ""), ("dead", MARCH, 500, "")]
    found = numbers(run(plans_of(pd.DataFrame(cells, columns=["unique_id", "ds", "forecast", "reason"]))))
    promoted, dropped, revived = (found.loc[cell[:2]] for cell in cells)
    followers = [*BOUNDS, "quantity"]
    assert promoted[followers].tolist() == pytest.approx(
        (2 * plain.loc[promoted.name, followers]).tolist(), abs=1.5
    )
    assert dropped[followers].tolist() == [0] * 6
    assert revived["lo-80"] < 500 < revived["quantity"] < revived["hi-95"]
    assert (promoted["reason"], dropped["reason"]) == ("promotion", "override")
    assert found["statistical"].equals(plain["statistical"])
    untouched = found["reason"] == ""
    assert untouched.sum() == len(found) - 3 and found[untouched].equals(plain[untouched])


@pytest.mark.parametrize("factor", [0, 0.01, 0.9, 1, 1.1, 1000])
def test_intervals_never_cross_whatever_the_override(plain, factor):
    overrides = (factor * plain["forecast"].clip(lower=0.1)).reset_index()
    found = numbers(run(plans_of(overrides)))
    assert (np.diff(found[BOUNDS]) >= 0).all() and (found[[*BOUNDS, "quantity"]] >= 0).all(axis=None)


def test_an_override_of_one_percent_moves_a_slow_movers_quantity_by_a_unit_at_most(plain):
    items = [{"unique_id": "slow", "service_level": 0.99}]
    overrides = (1.01 * plain.loc[["slow"], "forecast"]).reset_index()
    before, after = (numbers(run(plans_of(rows, items))).loc["slow"] for rows in ((), overrides))
    assert (before["quantity"] >= 2).all() and (after["quantity"] - before["quantity"]).isin([0, 1]).all()
    np.testing.assert_allclose(after["mean"], 1.01 * before["mean"], rtol=0.005)


def test_an_orders_horizon_depends_on_its_own_lead_time_alone():
    leads = {"S000": 0, "S001": 10, "S002": 11, "slow": 30, "flat": 900}
    items = plans_of(items=[{"unique_id": name, "lead_time": lead} for name, lead in leads.items()])
    found = dict(
        zip(catalogue().ids, order_horizons(items.items_by_row(catalogue()), catalogue()), strict=True)
    )
    assert [found[name] for name in (*leads, "dead")] == [12, 12, 24, 48, 48, 0]


def test_a_successor_takes_over_the_demand_as_its_predecessor_is_phased_out(plain):
    output = run(plans_of([{"unique_id": "S000", "phase_out": "2023-02-15", "successor": "heir"}]))
    found = numbers(output)
    old, new = found.loc["S000"], found.loc["heir"]
    np.testing.assert_allclose(old["forecast"], old["statistical"] * [1, 0.5, 0])
    np.testing.assert_allclose(old["forecast"] + new["forecast"], old["statistical"])
    assert old["quantity"].iloc[-1] == new["quantity"].iloc[0] == 0 < new["quantity"].iloc[-1]
    assert old["reason"].tolist() == ["", "phase-out", "phase-out"] and set(new["reason"]) == {
        "successor of S000"
    }
    assert 'new products: "heir"' in output.warnings[0]


def test_history_passes_down_a_chain_and_adds_to_the_successors_own():
    values = np.array([[5, 5, 0, 0], [np.nan, 1, 6, 2], [np.nan, np.nan, np.nan, 3]])
    panel = Panel(np.array(["A", "B", "C"], object), MONTHLY.periods(JANUARY, 4), values, MONTHLY)
    plans = plans_of({"unique_id": ["A", "B", "gone"], "successor": ["B", "C", "D"]})
    inherited = inherit_history(panel, plans.overrides)
    assert inherited.values.tolist() == [[5, 5, 0, 0], [5, 6, 6, 2], [5, 6, 6, 5]]
    assert plans_of({"unique_id": ["A", "B"], "successor": ["B", "C"]}, before=plans).reshaped == {"D"}


def test_an_items_own_service_level_beats_the_general_one(plain):
    found = numbers(run(plans_of(items=[{"unique_id": "S000", "service_level": 0.99}])))
    assert set(found.loc["S000", "service_level"]) == {0.99}
    assert (found.loc["S000", "quantity"] > plain.loc["S000", "quantity"]).all()
    assert found.drop("S000").equals(plain.drop("S000"))


def test_what_does_not_fit_the_sales_is_reported():
    overrides = [
        {"unique_id": "other", "ds": JANUARY, "forecast": 1},
        {"unique_id": "S000", "ds": DECEMBER, "forecast": 1},
        {"unique_id": "S001", "ds": pd.Timestamp("2024-01-01"), "forecast": 1},
        {"unique_id": "flat", "phase_out": DECEMBER},
        {"unique_id": "flat", "ds": MARCH, "forecast": 1},
    ]
    before = plans_of([{"unique_id": "slow", "ds": MARCH, "forecast": 1}])
    output = run(plans_of(overrides, before=before))
    expected = [
        ("unknown series", "other"),
        ("withdrawn", "slow"),
        ("too late", "S000"),
        ("wait for a later run", "S001"),
        ("after a phase-out", "flat"),
        ("Phased out", "flat"),
    ]
    for warning, (what, name) in zip(output.warnings, expected, strict=True):
        assert what in warning and f': "{name}"' in warning
    assert output.tables["overrides"]["unique_id"].tolist() == ["S001", "flat", "flat", "other"]


@pytest.mark.parametrize(
    ("freq", "length", "horizon", "preset"),
    [
        ("monthly", 1, 1, "fast"),
        ("monthly", 30, 2, "classic"),
        ("daily", 60, 14, "fast"),
        ("quarterly", 9, 8, "fast"),
    ],
)
def test_other_grains_lengths_and_presets(freq, length, horizon, preset):
    frequency, values = FREQUENCIES[freq], np.random.default_rng(0).poisson(50, (1, length)).astype(float)
    panel = Panel(np.array(["A"], object), frequency.periods(JANUARY, length), values, frequency)
    plans = plans_of(items=[{"unique_id": "A", "lead_time": 2, "on_hand": 0}])
    tables = run(
        plans, panel, Settings(horizon=horizon, preset=preset, repair=False, models=["Naive", "RecentMean"])
    ).tables
    assert tables["decisions"]["quantity"].between(40, 120).all()
    assert 130 < tables["orders"]["order_up_to"].item() < 400


def test_value_added_scores_the_last_forecast_of_each_stage():
    rows = [("A", 1, 100, 60, 80, 80), ("A", 2, 100, 0, 0, 0), ("B", 1, 0, 50, 40, 0)]
    accuracy = pd.DataFrame(rows, columns=["unique_id", "step", "y", "naive", "statistical", "forecast"])
    found = value_added(track_record.freshest(accuracy.assign(ds=MARCH))).set_index("scope")
    np.testing.assert_allclose(found.loc["all", "wape"], [0.9, 0.6, 0.2])
    np.testing.assert_allclose(found.loc["all", "value_added"], [np.nan, 0.3, 0.4])
    assert found.loc["overridden", "absolute_error"].tolist() == [50, 40, 0]
