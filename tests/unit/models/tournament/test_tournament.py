import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from statsforecast.models import AutoCES, SeasonalNaive
from support.tournaments import assert_same_numbers, backtest_of, hold, panel_of, points, seasonal

from previsa.errors import SettingsError
from previsa.models.evaluation.measures import coverage
from previsa.models.panel import Panel
from previsa.models.panel.batches import on_one_thread
from previsa.models.panel.periods import FREQUENCIES, MONTHLY

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

STEADY = 100 + 5 * np.random.default_rng(0).standard_normal(36)
# Each history, and the range that its next six forecasts must lie in.
ODD = {
    "one point": ([7], 7, 7),
    "two points": ([7, 9], 7, 9),
    "all zeros": ([0] * 36, 0, 0),
    "constant": ([42] * 36, 42, 42),
    "launched": ([0] * 32 + [100, 110, 95, 105], 90, 115),
    "discontinued": ([*STEADY[:28]] + [0] * 8, 0, 0),
    "spike": ([*STEADY[:30], 1e6, *STEADY[31:]], 85, 120),
    "spike at the end": ([*STEADY[:35], 1e6], 85, 125),
    "one sale": ([0] * 30 + [3] + [0] * 5, 0, 0.6),
    "slow": ([0, 0, 2, 0, 1, 0, 0, 0, 3] * 4, 0.2, 1.5),
    "tiny": (STEADY * 1e-6, 0.9e-4, 1.1e-4),
    "huge": (STEADY * 1e10, 0.9e12, 1.1e12),
}
BOOTS = np.tile([0, 0, 0, 50, 120, 60, 0, 0, 0, 0, 0, 0], 3) * STEADY / 100


def mixed_panel():
    """Large enough for both boosters and a network."""
    random = np.random.default_rng(1)
    sales = np.vstack([seasonal(110, 48)[0], random.poisson(0.5, (40, 48))])
    sales[:5, :40] = np.nan
    return panel_of(sales)


@pytest.fixture(scope="module")
def mixed():
    return hold(mixed_panel(), horizon=3)


def assert_sane(tournament):
    bands = tournament.forecasts[["lo-95", "lo-80", "forecast", "hi-80", "hi-95"]].to_numpy()
    assert np.isfinite(bands).all() and (bands >= 0).all() and (np.diff(bands) >= 0).all()
    assert np.isfinite(tournament.scale).all()
    np.testing.assert_allclose(tournament.leaderboard.groupby("unique_id")["weight"].sum(), 1)


def assert_right_size(tournament):
    assert_sane(tournament)
    for name, rows in tournament.forecasts.groupby("unique_id"):
        if name in ODD:
            _, low, high = ODD[name]
            assert rows["forecast"].between(low * (1 - 1e-9), high * (1 + 1e-9)).all(), name
            # What was discontinued may only have been out of stock.
            most = STEADY.mean() if name == "discontinued" else high
            assert rows["hi-95"].max() <= max(5 * most, 6), name


def test_odd_series_get_forecasts_of_the_right_size_beside_others():
    others = {f"S{number}": row for number, row in enumerate(seasonal(25, 36)[0])}
    tournament = hold(panel_of({name: odd[0] for name, odd in ODD.items()} | others | {"boots": BOOTS}))
    assert_right_size(tournament)
    boots = tournament.forecasts.query("unique_id == 'boots'")["forecast"].to_numpy()
    assert boots[:3].max() < 10 and 95 < boots[4] < 145
    assert tournament.tables["outliers"].query("y == 1e6")["unique_id"].tolist() == [
        "spike",
        "spike at the end",
    ]


@pytest.mark.parametrize("name", ODD)
def test_odd_series_get_forecasts_of_the_right_size_alone(name):
    assert_right_size(hold(panel_of({name: ODD[name][0]})))


@pytest.mark.parametrize(
    ("grain", "periods", "horizon"),
    [("monthly", 20, 12), ("monthly", 36, 1), ("quarterly", 24, 8), ("weekly", 120, 13), ("daily", 400, 28)],
)
def test_every_grain_is_forecast_nearly_as_well_as_its_noise_allows(grain, periods, horizon):
    frequency = FREQUENCIES[grain]
    sales, deviation = seasonal(12, periods + horizon, frequency.season_length)
    tournament = hold(panel_of(sales[:, :periods], frequency), horizon=horizon, preset="fast")
    assert_sane(tournament)
    assert np.sqrt((((points(tournament) - sales[:, periods:]) / deviation) ** 2).mean()) < 1.45


def test_a_horizon_longer_than_the_history():
    assert_sane(hold(panel_of(seasonal(3, 10)[0]), horizon=36))


def test_thorough_adds_the_automatic_models():
    tournament = hold(panel_of(seasonal(1, 16, season=4)[0], FREQUENCIES["quarterly"]), preset="thorough")
    assert_sane(tournament)
    assert {"AutoARIMA", "AutoETS", "AutoCES"} <= set(tournament.leaderboard.query("weight > 0")["model"])


def test_each_demand_class_has_its_own_candidates(mixed):
    entered = mixed.leaderboard.merge(mixed.series).groupby("demand_class")["model"].agg(set)
    assert {"CrostonClassic", "CrostonSBA", "TSB", "ADIDA", "IMAPA", "SparseLightGBM"} <= entered[
        "intermittent"
    ]
    assert {"Structural", "LightGBM", "AdjustedNetwork"} <= entered["smooth"]


def test_the_backtest_has_one_step_errors_for_the_last_twelve_periods(mixed):
    periods = mixed.backtest.query("unique_id == 'S010' and step == 1")["ds"]
    assert set(mixed_panel().periods[-12:]) <= set(periods)


def test_changing_the_future_changes_no_backtest_forecast(mixed):
    panel = mixed_panel()
    values = panel.values.copy()
    values[:, -5:] *= np.random.default_rng(2).choice([0, 0.5, 30], (len(values), 5))
    backtests = backtest_of(mixed), backtest_of(hold(replace(panel, values=values), horizon=3))
    before, after = (table[table["origin"] < panel.periods[-5]]["forecast"].to_numpy() for table in backtests)
    assert len(before) > 3000
    np.testing.assert_array_equal(before, after)


def test_numbers_do_not_depend_on_workers_batch_size_or_row_order(mixed):
    shuffled = Panel.from_frame(mixed_panel().to_frame().sample(frac=1, random_state=0), MONTHLY)
    other = hold(shuffled, horizon=3, jobs=2, batch_size=7)
    assert_same_numbers(mixed, other)
    pd.testing.assert_frame_equal(mixed.leaderboard, other.leaderboard, check_exact=True)


def test_jobs_may_be_pickled_and_run_in_any_order():
    def backwards(label, work, jobs, seconds=()):
        return [on_one_thread(*pickle.loads(pickle.dumps((work, job)))) for job in reversed(jobs)][::-1]

    panel = panel_of(seasonal(30, 30)[0])
    assert_same_numbers(hold(panel, preset="fast"), hold(panel, preset="fast", run_batches=backwards))


def test_intervals_cover_what_they_say_and_the_scale_is_the_error():
    sales = seasonal(150, 54, seed=3)[0]
    tournament, actual = hold(panel_of(sales[:, :48]), preset="fast"), sales[:, 48:].ravel()
    table = tournament.forecasts
    assert coverage(actual, table["lo-80"], table["hi-80"]) == pytest.approx(0.8, abs=0.05)
    assert coverage(actual, table["lo-95"], table["hi-95"]) == pytest.approx(0.95, abs=0.025)
    assert ((actual - table["forecast"]) / tournament.scale.ravel()).std() == pytest.approx(1, abs=0.12)
    np.testing.assert_allclose(tournament.distribution.quantile(0.9).ravel(), table["hi-80"])


class Broken:
    def __init__(self, alias, forecast):
        self.alias, self.give = alias, forecast

    def forecast(self, y, h):
        return {"mean": self.give(y, h)}


BROKEN = [
    Broken("Raises", lambda y, h: 1 // 0),
    Broken("NaN", lambda y, h: np.full(h, np.nan)),
    Broken("Explodes", lambda y, h: np.full(h, 1e9)),
    Broken("Short", lambda y, h: y[-1:]),
]


@pytest.mark.parametrize("preset", ["default", "classic"])
def test_a_bad_fit_shows_with_its_reason_and_never_wins(preset):
    tournament = hold(panel_of(seasonal(2, 30)[0]), preset=preset, models=["Naive"], own_models=BROKEN)
    board = tournament.leaderboard.query("unique_id == 'S000'").set_index("model")
    assert board["weight"].to_dict() == {"Naive": 1, "Raises": 0, "NaN": 0, "Explodes": 0, "Short": 0}
    assert board.loc[["Raises", "NaN", "Explodes"], "status"].tolist() == ["failed", "failed", "exploded"]
    assert (
        "ZeroDivisionError" in board.loc["Raises", "failure"] and "1e+09" in board.loc["Explodes", "failure"]
    )
    assert any("Raises failed on every series" in warning for warning in tournament.warnings)


@pytest.mark.parametrize("preset", ["default", "classic"])
def test_when_every_candidate_fails_the_stand_in_goes_by_its_own_name(preset):
    panel = panel_of([STEADY])
    tournament = hold(panel, preset=preset, own_models=BROKEN[:1])
    for result in (tournament, hold(panel, tournament, preset=preset, own_models=BROKEN[:1])):
        assert set(result.forecasts["model"]) == {"RecentMean"}
        np.testing.assert_allclose(points(result), STEADY[-4:].mean())
        assert "No candidate could forecast 1 series" in result.warnings[-1]


def test_a_users_model_gives_its_own_forecast():
    sales = seasonal(2, 36)[0]
    for options in ({"own_models": [SeasonalNaive(12)]}, {"models": ["statsforecast.models:SeasonalNaive"]}):
        tournament = hold(panel_of(sales), **options)
        np.testing.assert_allclose(points(tournament), sales[:, -12:-6], rtol=1e-6)
        assert set(tournament.forecasts["model"]) == {"SeasonalNaive"}


def test_a_forward_that_does_not_continue_its_fit_is_not_used():
    board = hold(panel_of(seasonal(2, 48)[0]), own_models=[AutoCES(12)]).leaderboard
    assert (board["failure"] == "").all() and (board["wape"] < 0.15).all()


def test_the_better_candidate_gets_the_weight():
    board = hold(panel_of(seasonal(5, 48, noise=0.02)[0]), models=["Naive", "SeasonalNaive"]).leaderboard
    assert (board.query("model == 'SeasonalNaive'")["weight"] > 0.95).all()


def test_forecasting_nothing_does_not_win_on_slow_movers():
    sales = np.random.default_rng(0).poisson(0.5, (30, 48))
    weights = hold(panel_of(sales), models=["Zero", "IMAPA"]).leaderboard.groupby("model")["weight"].mean()
    assert weights["IMAPA"] > 2 * weights["Zero"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"models": ["AutoARMIA"]}, "AutoARIMA"),
        ({"models": ["no_such_package:Model"]}, "Cannot load"),
        ({"models": ["LightGBM"], "preset": "classic"}, "fits each alone"),
        ({"models": ["Naive"], "preset": "grid"}, "its own candidates"),
        ({"own_models": [object()]}, "is not a model"),
        ({"own_models": [SeasonalNaive(12), SeasonalNaive(6)]}, "alias"),
    ],
)
def test_wrong_candidates_are_refused(options, message):
    with pytest.raises(SettingsError, match=message):
        hold(panel_of([STEADY]), **options)


def test_a_good_season_does_not_spill_into_the_months_that_never_sell():
    sales = np.zeros((1, 48))
    sales[0, 11::12] = [850, 830, 860, 950]
    (forecast,) = points(hold(panel_of(sales), horizon=12, preset="fast"))
    assert (forecast[:11] == 0).all()
    assert forecast[11] == pytest.approx(900, rel=0.1)
