from dataclasses import replace

import numpy as np
import pytest
from support.tournaments import assert_same_numbers, hold, panel_of, points, reasons, seasonal

from previsa.models.candidates.boosting import RegularBooster

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SALES = seasonal(30, 54)[0]
SALES[-2:] = np.random.default_rng(0).poisson(0.4, (2, 54))
KEPT = "recipe kept"


def month(count, sales=SALES):
    return panel_of(sales[:, :count])


def contested(tournament):
    return {name: reason for name, reason in reasons(tournament).items() if reason != KEPT}


@pytest.fixture(scope="module")
def first():
    return hold(month(40))


def test_the_next_month_refits_the_kept_weights_and_trains_nothing(first, monkeypatch):
    monkeypatch.delattr(RegularBooster.__base__, "train")
    second = hold(month(41), first)
    assert set(reasons(first).values()) == {"first run"} and not contested(second)
    assert set(second.leaderboard["selection"]) == {"refit"}
    columns = ["unique_id", "model", "weight", "chosen"]
    assert second.leaderboard[columns].equals(first.leaderboard[columns])
    monkeypatch.undo()
    np.testing.assert_allclose(points(second)[:-2], points(hold(month(41)))[:-2], rtol=0.04)


@pytest.mark.parametrize("months", [41, 44, 47])
def test_the_backtest_goes_on_with_what_was_published(first, months):
    backtest = hold(month(months), first).backtest.query("step == 1")
    assert set(month(months).periods[-12:]) <= set(backtest.query("unique_id == 'S000'")["ds"])
    published = backtest[backtest["origin"] == month(40).origin]["forecast"]
    np.testing.assert_allclose(published, points(first)[:, 0], rtol=1e-6)


def test_a_rerun_gives_the_very_same_numbers(first):
    assert_same_numbers(first, hold(month(40), first))
    sales = SALES.copy()
    sales[0, 40:] *= 1.3
    alarmed = {"S000": month(41).origin}
    second = hold(month(43, sales), first, alarmed=alarmed)
    assert second.series["level_correction"][0] > 0
    assert_same_numbers(second, hold(month(43, sales), second))
    assert_same_numbers(second, hold(month(43, sales), second, alarmed=alarmed))


def test_the_leaderboard_says_why_a_series_had_a_tournament(first):
    sales = np.vstack([SALES, SALES[:1]])
    sales[1, :40] *= 2
    sales[2, 40:] = 0
    second = hold(month(43, sales), first, alarmed=["S000"], afresh=["S003"])
    assert contested(second) == {
        "S000": "bias alarm",
        "S001": "history restated",
        "S002": "demand class changed",
        "S003": "history restated",
        "S030": "new series",
    }
    assert not points(second)[2].any()
    assert second.backtest.query("unique_id == 'S001' and step == 1")["forecast"].min() > SALES[1].min() * 1.5


def test_an_old_recipe_is_contested_again(first):
    assert not contested(hold(month(42), first, recipe_age=3))
    assert set(reasons(hold(month(43), first, recipe_age=3)).values()) == {"recipe is 3 or more periods old"}


@pytest.mark.parametrize(
    "change", [{"horizon": 3}, {"preset": "fast"}, {"models": ["Naive"]}, {"damp_outliers": False}]
)
def test_changed_settings_give_what_a_first_run_gives(first, change):
    second = hold(month(40), first, **change)
    assert set(reasons(second).values()) == {f"{next(iter(change))} changed"}
    assert_same_numbers(second, hold(month(40), **change))


def test_changed_parameters_of_a_users_model_are_changed_settings():
    from statsforecast.models import WindowAverage

    earlier = hold(month(40), own_models=[WindowAverage(3)])
    assert not contested(hold(month(40), earlier, own_models=[WindowAverage(3)]))
    assert set(reasons(hold(month(40), earlier, own_models=[WindowAverage(6)])).values()) == {
        "models changed"
    }


def test_a_history_restated_throughout_gives_what_a_first_run_gives(first):
    restated = month(40, SALES * 1.01)
    assert_same_numbers(hold(restated, first), hold(restated))


def test_a_withdrawn_month_starts_afresh(first):
    assert_same_numbers(hold(month(39), first), hold(month(39)))


def test_series_may_disappear(first):
    panel = month(41)
    second = hold(replace(panel, ids=panel.ids[5:], values=panel.values[5:]), first)
    assert list(reasons(second)) == list(panel.ids[5:]) and not contested(second)


def test_a_recipe_whose_model_now_fails_gets_a_tournament():
    class Tires:
        def forecast(self, y, h):
            return {"mean": np.full(h, y.mean() if len(y) <= 40 else np.nan)}

    options = {"models": ["Naive"], "own_models": [Tires]}
    panel = panel_of(100 + np.random.default_rng(0).normal(size=(1, 41)))
    second = hold(panel, hold(panel.until(panel.periods[-2]), **options), **options)
    assert reasons(second) == {"S000": "kept recipe failed"} and set(second.forecasts["model"]) == {"Naive"}


def test_the_repair_lowers_the_error_after_a_shift_and_a_false_alarm_costs_little():
    sales, deviation = seasonal(120, 57, seed=4)
    sales[:, 48:] += 2 * deviation * np.resize([1, -1, 0], (120, 1))
    shifted = np.resize([True, True, False], 120)
    before, panel = hold(month(48, sales), preset="fast"), month(51, sales)
    errors = [
        np.abs(points(hold(panel, before, preset="fast", alarmed=alarmed)) - sales[:, 51:]) / deviation
        for alarmed in (dict.fromkeys(panel.ids, panel.periods[48]), {})
    ]
    assert errors[0][shifted].mean() < 0.9 * errors[1][shifted].mean()
    assert errors[0][~shifted].mean() < 1.05 * errors[1][~shifted].mean()


def test_a_fresh_bias_widens_the_intervals_but_not_the_scale_that_monitoring_uses():
    values, deviation = seasonal(40, 48)
    steady = hold(panel_of(values), preset="fast")
    values[:, -3:] += 2 * deviation
    shifted = hold(panel_of(values), preset="fast")
    assert np.median(shifted.scale / steady.scale) > 1.15
    assert np.median(shifted.settled_scale / steady.settled_scale) < 1.08


def test_a_candidate_that_failed_once_has_its_weight_back_in_the_next_run(first, monkeypatch):
    def weight(tournament):
        return tournament.leaderboard.query("model == 'LightGBM'")["weight"].mean()

    def out_of_memory(*_):
        raise MemoryError

    with monkeypatch.context() as patch:
        patch.setattr(RegularBooster, "forecast", out_of_memory)
        failed = hold(month(41), first)
    assert weight(failed) == 0 and "LightGBM failed" in failed.warnings[0]
    recovered = hold(month(42), failed)
    assert set(contested(recovered).values()) == {"a candidate failed before"}
    assert weight(recovered) == pytest.approx(weight(first), abs=0.1) and not recovered.warnings


@pytest.mark.parametrize(("preset", "error"), [("default", ValueError), ("classic", ConnectionError)])
def test_a_users_model_that_failed_once_is_tried_again(preset, error):
    class Flaky:
        works = False

        def forecast(self, y, h):
            if not Flaky.works:
                raise error("not today")
            return {"mean": y[-12:][:h]}

    options = {"preset": preset, "models": ["Naive"], "own_models": [Flaky]}
    failed = hold(month(40, SALES[:1]), **options)
    Flaky.works = True
    assert hold(month(41, SALES[:1]), failed, **options).leaderboard["model"][0] == "Flaky"


def test_a_level_correction_ends():
    sales = seasonal(1, 70, noise=0.02)[0]
    sales[:, 40:] *= 1.3
    sales[:, 58:] *= 1.3  # without an alarm of its own, the old one must not answer for it
    options = {"models": ["Structural"]}
    alarmed = hold(
        month(42, sales), hold(month(40, sales), **options), alarmed={"S000": month(41).origin}, **options
    )
    assert alarmed.series["level_correction"][0] > 0
    later = hold(month(60, sales), alarmed, **options)
    assert later.series["level_correction"][0] == 0 and later.state["recipes"]["shifted"].isna().all()
