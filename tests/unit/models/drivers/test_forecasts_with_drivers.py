"""Drivers, stock-outs and the calendar through `previsa.forecast`."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from support.retail import promoted_sales, split, wape
from support.sales import DATA

import previsa

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DRIVERS = ["price", "promo"]
CASES = pd.read_csv(DATA / "series" / "cases.csv").fillna({"holidays": ""}).set_index("name")


def forecast(past, future=None, horizon=6, drivers=DRIVERS, **options):
    return previsa.forecast(past, horizon, preset="fast", drivers=drivers, future=future, **options)


@cache
def simulated():
    past, future = split(promoted_sales(30, 54), 6)
    return past, future, forecast(past, future)


@pytest.mark.parametrize(
    "name", ["december", "after_christmas", "shutdown", "closed_weekends", "easter", "black_friday"]
)
def test_daily_and_weekly_cases(name):
    case, sales = CASES.loc[name], pd.read_csv(DATA / "series" / "sales.csv", parse_dates=["ds"])
    past, future = split(sales[sales["unique_id"] == name], case["horizon"])
    made = previsa.forecast(past, int(case["horizon"]), holidays=case["holidays"] or None).forecasts
    if name == "closed_weekends":
        closed = made["ds"].dt.weekday >= 5
        assert not made.loc[closed, ["forecast", "mean", "hi-95"]].to_numpy().any()
        assert (made.loc[~closed, "forecast"] > 0).all()
    else:
        assert wape(made["forecast"], future["y"]) <= case["max_wape"]


def test_a_plan_is_forecast_on_a_baseline_that_past_promotions_do_not_lift():
    _, future, result = simulated()
    made, promoted = result.forecasts, future["promo"] == 1
    assert wape(made["forecast"], future["expected"]) < 0.06
    assert made["baseline"].sum() == pytest.approx(future["baseline"].sum(), rel=0.02)
    width = (made["hi-80"] - made["lo-80"]) / made["baseline"]
    assert width[promoted].mean() > 1.4 * width[~promoted].mean()
    assert not result.warnings


def test_with_no_plan_promotions_are_off_and_prices_regular_and_it_says_so():
    result = forecast(simulated()[0])
    later = result.forecasts.groupby("unique_id").tail(5)  # the first month may hold a dip
    np.testing.assert_allclose(later["forecast"], later["baseline"])
    assert ["regular level" in text for text in result.warnings] == [True, False]
    assert "taken to be off" in result.warnings[1]


@pytest.mark.parametrize("kind", ["white", "shared", "wandering", "flag"])
def test_a_column_of_noise_costs_under_one_percent(kind):
    past, future, result = simulated()
    draws = np.random.default_rng(2).normal(size=(30, 54))
    noise = {"white": draws, "shared": draws[[0] * 30], "wandering": draws.cumsum(axis=1), "flag": draws > 1}[
        kind
    ]
    past, plan = past.assign(noise=noise[:, :48].ravel()), future.assign(noise=noise[:, 48:].ravel())
    noisy = forecast(past, plan, drivers=[*DRIVERS, "noise"]).forecasts["forecast"]
    assert wape(noisy, future["y"]) < 1.01 * wape(result.forecasts["forecast"], future["y"])


@pytest.mark.parametrize(
    "shape",
    [{}, {"series": 150, "level": (0.5, 2)}, {"series": 8, "periods": 130, "freq": "W-MON"}],
    ids=["steady", "slow", "weekly"],
)
def test_hiding_a_tenth_of_the_periods_moves_the_mean_forecast_by_under_two_percent(shape):
    rows = promoted_sales(**shape)
    shelf = np.random.default_rng(3).random(len(rows)) > 0.1
    whole = forecast(rows).forecasts["mean"].mean()
    hidden = (
        forecast(rows.assign(y=rows["y"] * shelf, shelf=shelf), available="shelf").forecasts["mean"].mean()
    )
    assert hidden == pytest.approx(whole, rel=0.02)


def test_an_item_that_has_been_out_of_stock_for_a_year_is_alive():
    rows = promoted_sales(3)
    shelf = (rows["unique_id"] != "S000") | (rows["ds"] < rows["ds"].unique()[-12])
    made = forecast(rows.assign(y=rows["y"] * shelf, shelf=shelf), horizon=12, available="shelf").forecasts
    assert made["forecast"][:12].mean() == pytest.approx(rows["baseline"][:60].mean(), rel=0.1)


class Regression:
    def forecast(self, y, h, X=None, X_future=None):
        logs = [np.column_stack([np.ones(len(x)), np.log(x[:, 0]), x[:, 1]]) for x in (X, X_future)]
        return {"mean": np.exp(logs[1] @ np.linalg.lstsq(logs[0], np.log(y))[0])}


def test_a_users_model_gets_the_sales_and_the_drivers_as_statsforecasts_do():
    past, future = split(promoted_sales(2, 40), 6)
    made = forecast(past, future, models=[Regression()], damp_outliers=False).forecasts
    own, plan = past[past["unique_id"] == "S000"], future[:6]
    expected = Regression().forecast(own["y"], 6, own[DRIVERS].to_numpy(), plan[DRIVERS].to_numpy())["mean"]
    np.testing.assert_allclose(made["forecast"][:6], expected, rtol=1e-4)


def test_the_retail_learner_finds_what_the_effects_cannot():
    """Promotions here work only at weekends, which no single uplift can say."""
    rows = promoted_sales(30, 214, "D", noise=0.03)
    rows["y"] = (rows["baseline"] * np.where(rows["ds"].dt.weekday >= 5, 1 + 1.5 * rows["promo"], 1)).round()
    rows["y"] += np.random.default_rng(0).poisson(5, len(rows))
    past, future = split(rows, 14)
    learnt, plain = (
        forecast(past, future, 14, ["promo"], models=[name]).forecasts["forecast"]
        for name in ("RetailLightGBM", "LogStructural")
    )
    assert wape(learnt, future["y"]) < 0.6 * wape(plain, future["y"])
