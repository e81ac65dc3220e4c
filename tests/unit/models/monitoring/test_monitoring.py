"""The monitor behind a forecaster whose errors the tests control."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from previsa.models.monitoring.groups import memberships
from previsa.models.monitoring.limits import ErrorModel, limits_by_age
from previsa.models.monitoring.review import next_state, review
from previsa.models.monitoring.signals import SIGNALS
from previsa.models.panel import Panel
from previsa.models.panel.periods import MONTHLY
from previsa.settings import Settings

START, HORIZON = 24, 6


def panel_of(values):
    ids = np.array([f"S{number:04d}" for number in range(len(values))], object)
    return Panel(ids, MONTHLY.periods(pd.Timestamp("2020-01-01"), values.shape[1]), values, MONTHLY)


def smooth_exponentially(panel, alpha, demand_class):
    """What the monitor needs of a tournament, from simple exponential smoothing."""
    levels = pd.DataFrame(panel.values.T).ewm(alpha=alpha).mean().to_numpy().T
    scale = np.sqrt(np.mean(np.nan_to_num(panel.values[:, 4:] - levels[:, 3:-1]) ** 2, axis=1))
    backtest = pd.concat(
        pd.DataFrame(
            {"unique_id": panel.ids, "origin": panel.periods[t - step], "ds": panel.periods[t]}
        ).assign(
            step=step, y=panel.values[:, t], forecast=levels[:, t - step], scale=scale, settled_scale=scale
        )
        for t in range(-12, 0)
        for step in (1, 2)
    )
    rows = pd.MultiIndex.from_product([panel.ids, panel.future(HORIZON)], names=["unique_id", "ds"])
    return SimpleNamespace(
        forecasts=rows.to_frame(index=False).assign(forecast=np.repeat(levels[:, -1], HORIZON)),
        settled_scale=scale[:, None] * np.sqrt(1 + np.arange(HORIZON) * alpha**2),
        backtest=backtest.reset_index(drop=True),
        series=pd.DataFrame({"unique_id": panel.ids, "demand_class": demand_class}),
    )


def follow(*histories, alpha=0.2, demand_class="smooth", families=None, overrides=None, **settings):
    """One run on each history in turn; returns the last review."""
    state = {}
    for values in histories:
        panel = panel_of(values)
        members = memberships(pd.DataFrame({"unique_id": panel.ids, "family": families}))
        reviewed = review(panel, members, state, Settings(**settings))
        tournament = smooth_exponentially(panel, alpha, demand_class)
        final = (
            tournament.forecasts["unique_id"].map(overrides or {}).fillna(tournament.forecasts["forecast"])
        )
        published = tournament.forecasts.assign(statistical=tournament.forecasts["forecast"], forecast=final)
        state = next_state(reviewed, tournament, published, panel, members)
    return reviewed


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
    total = follow(values[:, :-1], launched).errors.query("unique_id == '[total]'")
    assert total["y"].item() == pytest.approx(values[:, -1].sum())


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
