"""Launches, peaks, declines and come-backs, through whole tournaments."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.tournaments import assert_same_numbers, backtest_of, hold, panel_of, points, seasonal

from previsa.models.candidates.kinship import group_profiles
from previsa.models.panel.periods import MONTHLY, QUARTERLY, WEEKLY

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

FOLDER = Path(__file__).parents[3] / "data" / "series"
SALES = {
    name: rows["y"].to_numpy(float)
    for name, rows in pd.read_csv(FOLDER / "sales.csv").groupby("unique_id")
    if rows["ds"].str.endswith("-01").all()
}
CASES = pd.read_csv(FOLDER / "cases.csv", index_col="name").loc[list(SALES)]
ORDINARY = {f"S{number:02d}": row for number, row in enumerate(seasonal(30, 48)[0])}


def rows_of(table, name):
    return table[table["unique_id"] == name]


def wape(tournament, name, actual):
    return np.abs(rows_of(tournament.forecasts, name)["forecast"] - actual).sum() / actual.sum()


def assert_within_bounds(tournament, name):
    case, actual, forecast = CASES.loc[name], SALES[name][-12:], rows_of(tournament.forecasts, name)
    covered = ((forecast["lo-95"] <= actual) & (actual <= forecast["hi-95"])).mean()
    assert wape(tournament, name, actual) <= np.nan_to_num(case["max_wape"], nan=np.inf)
    assert covered >= np.nan_to_num(case["min_covered"])


def mixed_panel():
    return panel_of({name: sales[:-12] for name, sales in SALES.items()} | ORDINARY)


@pytest.fixture(scope="module")
def mixed():
    return hold(mixed_panel(), horizon=12)


@pytest.mark.parametrize("name", SALES)
def test_each_case_alone(name):
    assert_within_bounds(hold(panel_of({name: SALES[name][:-12]}), horizon=12), name)


@pytest.mark.parametrize("name", SALES)
def test_each_case_among_ordinary_series(mixed, name):
    assert_within_bounds(mixed, name)


def test_damping_leaves_the_evidence(mixed):
    assert mixed.tables["outliers"].query("unique_id in @SALES")["y"].tolist() == [3075]


def test_a_silent_series_is_named_and_may_return(mixed):
    (warning,) = mixed.warnings
    assert "still_out (for 3 months)" in warning and "Dropped, or out of stock?" in warning
    assert mixed.series.query("silent_periods > 0")[["unique_id", "demand_class"]].values.tolist() == [
        ["still_out", "dead"]
    ]
    assert (rows_of(mixed.forecasts, "still_out")["hi-95"] > 400).all()


def test_the_leaderboard_shows_the_hypotheses_and_only_where_they_fit(mixed):
    board = mixed.leaderboard
    np.testing.assert_allclose(board.groupby("unique_id")["weight"].sum(), 1)
    claimed = board[board["model"].isin(["Decline", "RepeatedPeak"])]
    assert dict(zip(claimed["unique_id"], claimed["model"], strict=True)) == {
        "fading": "Decline",
        "running_out": "Decline",
        "peak_only": "RepeatedPeak",
        "peak_second_year": "RepeatedPeak",
    }


def test_a_rerun_weighs_the_hypotheses_once(mixed):
    assert_same_numbers(mixed, hold(mixed_panel(), mixed, horizon=12))


def test_hypotheses_at_earlier_origins_know_nothing_later(mixed):
    panel = mixed_panel()
    values = panel.values.copy()
    values[:, -2:] = 77
    backtests = backtest_of(mixed), backtest_of(hold(replace(panel, values=values), horizon=12))
    before, after = (table[table["origin"] < panel.periods[-2]]["forecast"].to_numpy() for table in backtests)
    np.testing.assert_array_equal(before, after)


def test_a_users_own_choice_of_models_is_left_alone():
    sales = SALES["fading"][:-12]
    np.testing.assert_allclose(points(hold(panel_of([sales]), models=["Naive"])), sales[-1])


@pytest.mark.parametrize(("frequency", "scale"), [(MONTHLY, 0.001), (WEEKLY, 1), (QUARTERLY, 1000)])
def test_other_series_of_each_kind(frequency, scale):
    year = frequency.periods_a_year
    quarter, time = year // 4, np.arange(-3 * year, year)
    peak = np.where(time % year // quarter == 2, 900.0, 40.0)
    expected = {
        "one peak": peak[2 * year - quarter :],
        "back": np.where((time < -1) & (time >= -1 - max(quarter, 2)), 0, 500.0),
        "launch order": np.r_[2500, np.full(year + 2, 300.0)],
        "fading": 1000 * np.exp(-2 * np.maximum(time / year + 1.5, 0)),
        "running out": np.maximum(200 - 400 * time / year, 0),
    }
    random = np.random.default_rng(0)
    sales = {name: scale * mean * random.lognormal(0, 0.05, len(mean)) for name, mean in expected.items()}
    panel = panel_of({name: one[:-year] for name, one in sales.items()}, frequency)
    tournament = hold(panel, horizon=year, preset="fast")
    errors = {name: wape(tournament, name, one[-year:]) for name, one in sales.items()}
    assert max(errors.values()) < 0.3, errors


def test_a_good_peak_does_not_lift_the_quiet_months():
    sales = np.tile([10.0] * 9 + [50, 400, 900], 4) * np.random.default_rng(0).lognormal(0, 0.05, 48)
    sales[-3:] *= 1.4
    (forecast,) = points(hold(panel_of([sales]), horizon=12, models=["Structural"]))
    np.testing.assert_allclose(forecast[:9], 10, rtol=0.1)
    assert forecast[-1] > 900


def test_a_young_series_follows_its_groups_season_and_launch_curve():
    random, months = np.random.default_rng(0), np.arange(48)
    wave = 0.6 * np.sin(2 * np.pi * months / 12)
    sales, groups = [], np.repeat(["summer", "winter", "novelty"], 8).astype(object)
    for number, group in enumerate(groups):
        launch = 33 if number % 8 == 0 else 2 + 3 * (number % 8)
        curve = {"summer": 1 + wave, "winter": 1 - wave, "novelty": np.clip(months - launch + 4, 1, 14) / 10}[
            group
        ]
        sales.append(np.where(months < launch, np.nan, 200 * curve * random.lognormal(0, 0.08, 48)))
    panel, actual = panel_of(np.array(sales)[:, :36]), np.array(sales)[::8, 36:]
    alone, grouped = (
        np.abs(points(hold(one, horizon=12, preset="fast"))[::8] - actual).sum(axis=1) / actual.sum(axis=1)
        for one in (panel, replace(panel, attributes={"family": groups}))
    )
    assert (grouped < 0.2).all() and (alone > 0.35).all(), (alone, grouped)


def test_the_growth_of_a_young_group_is_not_taken_for_its_season():
    sales = (100 + 10 * np.arange(16)) * np.random.default_rng(0).lognormal(0, 0.03, (12, 16))
    season, _, _ = group_profiles(sales, np.zeros((12, 1), int), np.ones(12, bool), MONTHLY)
    np.testing.assert_allclose(season, 1, atol=0.08)
