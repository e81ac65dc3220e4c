from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from support.tournaments import assert_same_numbers, backtest_of, hold, panel_of, points, reasons, seasonal

from previsa.models.candidates.classic import CLASSIC, MODELS, grid
from previsa.models.panel.periods import FREQUENCIES

SALES = seasonal(1, 37)[0]
FEW = {"preset": "classic", "models": ["Naive", "HistoricAverage"]}


def test_classic_selects_the_lowest_holdout_error_of_eighteen_and_refits_it():
    first = hold(panel_of(SALES[:, :36]), preset="classic")
    board = first.leaderboard.set_index("model")
    winner = board["mae"].idxmin()
    assert sorted(board.index) == sorted(CLASSIC) and board["weight"][winner] == board["weight"].sum() == 1
    assert board["mae"]["Naive"] == pytest.approx(np.abs(SALES[0, 30:36] - SALES[0, 29]).mean())
    assert set(first.forecasts["model"]) == {winner}
    np.testing.assert_allclose(points(first)[0], MODELS[winner](12).forecast(SALES[0, :36], 6)["mean"])
    assert_same_numbers(first, hold(panel_of(SALES[:, :36]), first, preset="classic"))

    second = hold(panel_of(SALES), first, preset="classic")
    assert reasons(second) == {"S000": "recipe kept"}
    np.testing.assert_allclose(points(second)[0], MODELS[winner](12).forecast(SALES[0], 6)["mean"])


@pytest.mark.parametrize(("measure", "winner"), [("mae", "Naive"), ("rmse", "HistoricAverage")])
def test_the_users_measure_decides(measure, winner):
    panel = panel_of([[14, 12, 16, 13, 15, 14, 10, 10, 10, 22]])
    tournament = hold(panel, holdout=3, measure=measure, damp_outliers=False, **FEW)
    assert set(tournament.forecasts["model"]) == {winner}


def test_the_backtest_replays_the_selection_without_hindsight():
    panel = panel_of(SALES)
    changed = replace(panel, values=np.c_[SALES[:, :-4], 3 * SALES[:, -4:]])
    backtests = [backtest_of(hold(one, **FEW)) for one in (panel, changed)]
    before, after = (table[table["origin"] < panel.periods[-4]]["forecast"].to_numpy() for table in backtests)
    assert len(before) > 50
    np.testing.assert_array_equal(before, after)


@pytest.mark.parametrize("preset", ["classic", "grid"])
def test_series_with_nothing_to_fit_get_a_forecast_under_an_honest_name(preset):
    panel = panel_of({"dead": [0] * 12, "one": [7], "two": [7, 7]})
    first = hold(panel, preset=preset, horizon=1)
    assert first.forecasts["forecast"].tolist() == [0, 7, 7]
    assert first.forecasts["model"].tolist()[:2] == ["Zero", "RecentMean"]
    assert_same_numbers(first, hold(panel, first, preset=preset, horizon=1))


def test_grid_takes_the_lowest_rmse_that_passes_the_gate(monkeypatch):
    monkeypatch.setattr(
        grid, "grid_search", partial(grid.grid_search, bounds=grid.GridBounds(1, 0, 0, 0, 1, 0))
    )
    sales, quarterly = seasonal(1, 29, season=4)[0], FREQUENCIES["quarterly"]
    first = hold(panel_of(sales[:, :28], quarterly), preset="grid", horizon=4)
    board = first.leaderboard.set_index("model")
    winner = board.query("ljung_box == 'passed'")["rmse"].idxmin()
    assert set(first.forecasts["model"]) == {winner} and board["rmse_in_season"][winner] > 0
    second = hold(panel_of(sales, quarterly), first, preset="grid", horizon=4)
    assert reasons(second) == {"S000": "recipe kept"}
    np.testing.assert_allclose(points(second)[0], grid.grid_model(winner, 4).forecast(sales[0], 4)["mean"])
