"""The monitor behind a forecaster whose errors the tests control."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from previsa.models.monitoring.groups import memberships
from previsa.models.monitoring.limits import ErrorModel, limits_by_age
from previsa.models.monitoring.review import next_state, remembered, review
from previsa.models.monitoring.signals import SIGNALS
from previsa.models.panel import Panel
from previsa.models.panel.arrays import average, lagged, ratio
from previsa.models.panel.long_table import joined, whole
from previsa.models.panel.origins import Origins
from previsa.models.panel.panel import Driver
from previsa.models.panel.periods import DAILY, MONTHLY
from previsa.models.tournament.past import Past, ShardedPast
from previsa.settings import Settings

START, HORIZON = 24, 6


def panel_of(values):
    ids = np.array([f"S{number:04d}" for number in range(len(values))], object)
    return Panel(ids, MONTHLY.periods(pd.Timestamp("2020-01-01"), values.shape[1]), values, MONTHLY)


def smooth_exponentially(panel, alpha, demand_class, skew):
    """What the monitor needs of a tournament, from simple exponential smoothing of the open periods."""
    is_open = panel.frequency.periods(panel.periods[0], len(panel.periods) + HORIZON).weekday != 6
    is_open |= panel.frequency != DAILY
    sales = np.where(is_open[: len(panel.periods)], panel.observed, np.nan)
    alpha, levels, sums = np.reshape(alpha, (-1, 1)), np.zeros(sales.shape), np.zeros((len(sales), 2))
    for period, sold in enumerate(sales.T):
        sums = (1 - alpha) * sums + np.c_[np.nan_to_num(sold), ~np.isnan(sold)]
        levels[:, period] = ratio(*sums.T)
    origins, errors = Origins.of(panel, HORIZON), sales - lagged(levels, 1)
    noise = np.transpose([average(errors[:, :length] ** 2) for length in origins.lengths])
    scale = np.sqrt(np.nan_to_num(noise)[:, :, None] * (1 + np.arange(HORIZON) * alpha[:, None] ** 2))
    paths = levels[:, origins.lengths - 1, None] * is_open[origins.lengths[:, None] + np.arange(HORIZON)]
    settled = scale + 0 * (origins.actuals(panel.observed) - paths)
    past = Past(paths, paths * skew, scale, settled, np.nan * paths, np.nan * paths)
    return SimpleNamespace(
        origins=origins,
        past=ShardedPast([np.arange(len(paths))], [past]),
        point=paths[:, -1],
        distribution=SimpleNamespace(mean=paths[:, -1] * skew),
        settled_scale=scale[:, -1],
        series=pd.DataFrame({"unique_id": panel.ids, "demand_class": demand_class}),
    )


def follow(
    *histories,
    alpha=0.2,
    demand_class="smooth",
    skew=1,
    families=None,
    overrides=None,
    values=None,
    **settings,
):
    """One run on each history, a matrix or a panel, in turn; returns the last review."""
    state = {}
    for history in histories:
        panel = history if isinstance(history, Panel) else panel_of(history)
        members = memberships(pd.DataFrame({"unique_id": panel.ids, "family": families}))
        reviewed, watch = review(panel, members, state, Settings(**settings), values)
        tournament = smooth_exponentially(panel, alpha, demand_class, skew)
        statistical = pd.Series(tournament.point.ravel(), panel.ids.repeat(HORIZON))
        final = np.array([(overrides or {}).get(name, point) for name, point in statistical.items()])
        published = pd.DataFrame({"statistical": statistical, "forecast": final, "mean": final * skew})
        state = next_state(reviewed, tournament, published, panel, members)
        earlier = whole(
            reviewed.state.expected.where(ds=(remembered(panel.frequency, panel.origin), panel.future(1)[0]))
        )
        state["expected"] = joined([earlier, state["expected"]])
    seen = {name: getattr(reviewed, name) for name in ("alarms", "withdrawn", "alarmed", *vars(reviewed))}
    return SimpleNamespace(**seen, signals=watch.signals(), reviewed_after=watch.start.period)


def month_by_month(values):
    return [values[:, :end] for end in range(START, values.shape[1] + 1)]


def noise(series, months, seed=0):
    return 100 + 10 * np.random.default_rng(seed).standard_normal((series, START + months))


def alarm_rate(reviewed):
    alarms, watched = (
        len(table.query("level == 'series'").drop_duplicates(["unique_id", "ds"]))
        for table in (reviewed.alarms, reviewed.signals)
    )
    return alarms / watched


@pytest.mark.parametrize(
    ("alpha", "settings"), [(0.01, {}), (0.6, {}), (0.2, {"signals": list(SIGNALS), "arl0": 20})]
)
def test_the_false_alarm_rate_holds_whatever_the_forecaster_and_signals(alpha, settings):
    rate = alarm_rate(follow(*month_by_month(noise(800, 8)), alpha=alpha, **settings))
    assert rate == pytest.approx(1 / settings.get("arl0", 50), rel=0.3)


def test_the_rate_holds_for_skewed_noise():
    values = 100 * np.random.default_rng(2).lognormal(0, 0.6, (800, START + 8))
    assert 0.012 < alarm_rate(follow(*month_by_month(values))) < 0.03


def test_slow_movers_raise_no_storm():
    random = np.random.default_rng(3)
    values = random.poisson(random.uniform(0, 0.6, (800, 1)), (800, START + 8)).astype(float)
    reviewed = follow(*month_by_month(values), demand_class="intermittent")
    assert alarm_rate(reviewed) < 0.03
    assert reviewed.signals.notna().all().all()


def test_limits_for_normal_errors_match_the_normal_quantile():
    errors = np.random.default_rng(0).standard_normal((5000, 12))
    first = limits_by_age(ErrorModel.fit(errors), ["brown_rms"], 50, 1)["limit"].iloc[0]
    assert 2.326 < first < 2.55  # a little over the 99% quantile, since the scale is itself in doubt


def test_an_alarm_says_which_way_since_when_and_how_much():
    values = np.full((3, START + 4), 100.0) + np.tile([-5.0, 5.0], START // 2 + 2)
    values[0, -1] += 300
    values[1, -1] -= 60
    reviewed = follow(*month_by_month(values))
    alarms = reviewed.alarms.query("level == 'series'").drop_duplicates("unique_id")
    assert alarms[["unique_id", "direction"]].to_numpy().tolist() == [["S0000", "under"], ["S0001", "over"]]
    assert alarms["units_at_stake"].tolist() == pytest.approx([305.6, 54.4], abs=0.1)
    assert reviewed.alarmed == dict.fromkeys(["S0000", "S0001"], pd.Timestamp("2022-04-01"))


def test_signals_restart_after_an_alarm():
    values = noise(1, 2)
    values[0, -2:] = 200, 118
    brown = follow(*month_by_month(values)).signals.query("signal == 'brown'")["value"].tolist()
    assert brown[0] > 8
    assert abs(brown[1]) < 1


def test_a_small_bias_shared_by_a_family_shows_in_the_family():
    values = noise(200, 2)
    values[:100, -1] += 6
    reviewed = follow(*month_by_month(values), families=["raised"] * 100 + ["steady"] * 100)
    assert "[family=raised]" in set(reviewed.new_alarms["unique_id"])
    assert "[family=steady]" not in set(reviewed.new_alarms["unique_id"])
    assert len(reviewed.alarmed) < 20


def test_a_repeated_run_counts_no_error_twice():
    runs = month_by_month(noise(200, 3))
    once, twice = follow(*runs), follow(*runs[:2], *runs[1:], runs[-1])
    pd.testing.assert_frame_equal(once.signals, twice.signals)
    pd.testing.assert_frame_equal(once.alarms, twice.alarms)
    assert len(once.new_alarms) > 0
    assert twice.new_alarms.empty


def test_a_restated_actual_takes_its_alarm_back():
    right = noise(5, 1)
    wrong = right.copy()
    wrong[0, -1] *= 10
    corrected = follow(right[:, :-1], wrong, right)
    pd.testing.assert_frame_equal(corrected.signals, follow(right[:, :-1], right).signals)
    assert "S0000" in set(corrected.withdrawn["unique_id"])
    assert "S0000" not in set(corrected.alarms["unique_id"])


def test_a_load_of_several_months_checks_each_without_a_storm():
    walks = 1000 + 10 * np.random.default_rng(4).standard_normal((800, START + 6)).cumsum(axis=1)
    reviewed = follow(walks[:, :START], walks, alpha=0.99)
    assert reviewed.signals["ds"].nunique() == 6
    assert alarm_rate(reviewed) < 0.03


def test_series_that_never_varied_give_finite_signals_and_one_alarm():
    values = np.repeat([[0.0], [0.0], [50.0], [50.0]], START + 3, axis=1)
    values[1, -2], values[3, -2] = 40, 50.1
    reviewed = follow(*month_by_month(values))
    assert np.isfinite(reviewed.signals[["value", "limit"]]).all().all()
    assert set(reviewed.alarms.query("level == 'series'")["unique_id"]) == {"S0001"}


def test_a_launch_is_no_bias_of_the_total():
    values = noise(4, 1)
    launched = np.vstack([values, np.r_[np.full(START, np.nan), 5000.0]])
    pd.testing.assert_frame_equal(
        follow(values[:, :-1], launched).signals, follow(values[:, :-1], values).signals
    )


def test_the_model_is_not_blamed_for_a_planners_number():
    runs = month_by_month(noise(3, 2))
    pd.testing.assert_frame_equal(follow(*runs, overrides={"S0000": 900.0}).signals, follow(*runs).signals)


def test_a_phase_out_that_a_planner_announced_raises_no_alarm():
    values = noise(3, 1)
    values[0, -1] = 0
    assert "S0000" in follow(*month_by_month(values)).alarmed
    assert follow(*month_by_month(values), overrides={"S0000": 0.0}).alarms.empty


def test_sales_that_are_withdrawn_take_their_alarms_with_them():
    values = noise(20, 3)
    values[0, -1] = 500
    months = month_by_month(values)
    assert "S0000" in follow(*months).alarmed
    back = follow(*months, months[-2])
    pd.testing.assert_frame_equal(back.signals, follow(*months[:-1]).signals)
    assert "S0000" in set(back.withdrawn["unique_id"])
    assert follow(*months, values[:, : START - 2]).signals.empty
    again = follow(*months, months[-2], months[-1])
    assert "S0000" in again.alarmed
    assert again.withdrawn.empty


def period_by_period(panel):
    return [panel.until(period) for period in panel.periods[START - 1 :]]


def shifted(series, before, after):
    values = noise(series, before + after, seed=5)
    values[:, -after:] += 20 * np.resize([1, -1, 0], (series, 1))
    return values


def test_a_forecaster_that_follows_a_shift_does_not_hide_it():
    values = shifted(900, 3, 4)
    alarms = follow(*month_by_month(values), alpha=0.15).alarms
    caught = alarms[alarms["ds"] >= panel_of(values).periods[-4]].groupby("direction")["unique_id"].agg(set)
    ids = panel_of(values).ids
    assert (len(caught["under"] & set(ids[::3])) + len(caught["over"] & set(ids[1::3]))) / 600 > 0.85


def test_a_shift_that_was_absorbed_does_not_alarm_again_on_older_forecasts():
    values = noise(200, 9)
    values[:20, -5:] += 45
    alarms = follow(*month_by_month(values), alpha=0.9).alarms.query("unique_id < 'S0020'")
    assert alarms.drop_duplicates(["unique_id", "ds"])["ds"].isin(panel_of(values).periods[-4:]).sum() < 6


def test_wandering_and_steady_series_share_the_false_alarms():
    values = noise(800, 10)
    values[400:] = 900 + (values[400:] - 100).cumsum(axis=1)
    alarms = follow(*month_by_month(values), alpha=np.repeat([0.1, 0.99], 400)).alarms.query(
        "level == 'series'"
    )
    assert (
        0.01 < len(alarms.query("unique_id >= 'S0400'").drop_duplicates(["unique_id", "ds"])) / 4000 < 0.035
    )


def test_a_period_short_of_stock_is_no_evidence_for_a_series_or_its_groups():
    values, available = noise(6, 2), np.ones((6, START + 2))
    values[:4, -1], available[:4, -1] = [0, 0, 0, 40], [0, 0, 0, 0.5]
    panel = panel_of(values)
    assert {"S0000", "S0003", "[total]"} <= set(follow(*period_by_period(panel)).new_alarms["unique_id"])
    reviewed = follow(*period_by_period(replace(panel, available=available)))
    assert reviewed.alarms.empty
    assert set(reviewed.signals.query("ds == @panel.origin")["unique_id"]) == {"S0004", "S0005", "[total]"}


@pytest.mark.parametrize(
    ("kind", "usual", "planned"), [("flag", 0, 1), ("flag", 0, 0.25), ("flag", 1, 0), ("price", 5, 4)]
)
def test_a_promotion_raises_no_alarm_and_the_same_sales_without_one_do(kind, usual, planned):
    values, plan = noise(4, 1), np.full((4, START + 3), float(usual))
    values[:2, -1], plan[0, START] = 300, planned
    panel = replace(panel_of(values), drivers=(Driver("offer", kind, plan),))
    assert set(follow(*period_by_period(panel)).alarmed) == {"S0001"}


def test_labels_that_mark_every_period_do_not_switch_monitoring_off():
    values = noise(4, 1)
    values[0, -1] = 300
    flags = tuple(Driver(f"wave={k}", "flag", 1.0 * (np.arange(START + 1)[None] % 4 == k)) for k in range(4))
    assert set(follow(*period_by_period(replace(panel_of(values), drivers=flags))).alarmed) == {"S0000"}


def test_days_that_arrive_in_batches_keep_the_rate_and_closed_ones_are_no_evidence():
    values = noise(500, 3 * HORIZON)
    days = DAILY.periods(pd.Timestamp("2024-01-01"), values.shape[1])
    panel = replace(panel_of(values * (days.weekday != 6)), periods=days, frequency=DAILY)
    reviewed = follow(*period_by_period(panel)[::HORIZON])
    assert set(reviewed.signals["ds"]) == set(days[START:][days[START:].weekday != 6])
    assert 0.012 < alarm_rate(reviewed) < 0.028


def test_groups_add_up_means():
    values = noise(400, 1)
    values[:, -1] *= 1.3
    total = follow(*month_by_month(values), skew=1.01).alarms.query("level == 'total'").iloc[0]
    points = smooth_exponentially(panel_of(values[:, :-1]), 0.2, "smooth", 1).point[:, 0]
    assert total["units_at_stake"] == pytest.approx(values[:, -1].sum() - 1.01 * points.sum())


def test_alarms_rank_by_value_where_it_is_known():
    values = noise(4, 1)
    values[:3, -1] = 900, 300, 2000
    alarms = follow(*month_by_month(values), values=np.array([0.1, 50, np.nan, np.nan])).alarms
    alarms = alarms.drop_duplicates("unique_id").set_index("unique_id")
    assert alarms.index.tolist() == ["[total]", "S0001", "S0000", "S0002"]
    worth = alarms["units_at_stake"][["S0001", "S0000"]] * [50, 0.1]
    assert alarms["value_at_stake"][:3].tolist() == pytest.approx([worth.sum(), *worth])


def test_closing_old_periods_changes_no_signal_and_bounds_the_state(monkeypatch):
    runs = month_by_month(shifted(30, 54, 48))[::HORIZON]
    cheap = pd.DataFrame({"signal": "trigg", "age": np.arange(1, 61), "limit": 1.1})
    monkeypatch.setattr("previsa.models.monitoring.review.limits_by_age", lambda *_: cheap)
    closed = follow(*runs, runs[-1])
    assert len(closed.state.expected.periods()) <= 36 + 60 + 1 + HORIZON
    monkeypatch.setattr("previsa.models.monitoring.review.open_periods", lambda _: 1000)
    unclosed = follow(*runs, runs[-1])
    assert closed.signals["ds"].nunique() == 36
    recent = unclosed.signals[unclosed.signals["ds"] > closed.reviewed_after].reset_index(drop=True)
    pd.testing.assert_frame_equal(closed.signals, recent)
    pd.testing.assert_frame_equal(closed.alarms, unclosed.alarms)
    assert closed.withdrawn.empty
