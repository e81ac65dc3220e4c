import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import make_smoothing_spline
from scipy.optimize import approx_fprime, minimize
from statsforecast.models import MSTL, AutoETS
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.holtwinters import ExponentialSmoothing
from statsmodels.tsa.statespace.structural import UnobservedComponents
from support.sales import COSMETICS, DATA
from threadpoolctl import threadpool_limits

from previsa.models.candidates.classic import CLASSIC, HYBRID_MEMBERS, MODELS, forecast_all, neural, spline
from previsa.models.candidates.classic.bats import BATS, TBATS
from previsa.models.candidates.classic.state_space import Form, evaluate

R = pd.read_csv(DATA / "reference" / "r_forecasts.csv").groupby(["model", "product"])["forecast"].apply(list)
PRODUCTS = list(R["ets"].index)
SALES = pd.read_csv(COSMETICS).groupby("product")["quantity"].apply(lambda sold: sold.to_numpy(float)[:36])
TIME = np.arange(60)
TRUTH = 200 + 2 * TIME + 40 * np.sin(2 * np.pi * TIME / 12) + 15 * np.cos(4 * np.pi * TIME / 12)
NOISY = TRUTH[:48] + np.random.default_rng(0).normal(0, 3, 48)


@pytest.fixture(autouse=True, scope="module")
def _one_thread():
    """As in a run. On arrays this small, idle BLAS threads would take most of the time."""
    with threadpool_limits(1):
        yield


@cache
def forecasts(product):
    return forecast_all(MODELS, SALES[product], 6, 12)


def gap(ours, theirs):
    return np.abs(ours - np.array(theirs)).mean() / np.abs(theirs).mean()


def test_the_classic_set_has_eighteen_models():
    assert len(CLASSIC) == 18
    assert set(MODELS) - set(CLASSIC) == {"HoltWintersAdditive", "HoltWintersMultiplicative"}


@pytest.mark.parametrize(
    ("name", "in_r"),
    [
        ("HistoricAverage", "meanf"),
        ("Naive", "naive"),
        ("RandomWalk", "naive"),
        ("SeasonalNaive", "snaive"),
        ("RandomWalkWithDrift", "rwf_drift"),
        ("CrostonClassic", "croston"),
        ("TrendSeasonRegression", "tslm"),
    ],
)
def test_closed_forms_agree_with_r_to_rounding(name, in_r):
    for product in PRODUCTS:
        assert forecasts(product)[name] == pytest.approx(R[in_r, product], abs=0.011)


# docs/classic-models.md gives the reason for each wide gap.
@pytest.mark.parametrize(
    ("name", "in_r", "typical", "widest"),
    [
        ("Theta", "thetaf", 0.01, 0.03),
        ("CubicSpline", "splinef", 0.005, 0.7),
        ("AutoARIMA", "auto.arima", 0.03, 0.15),
        ("STL-ARIMA", "stlm_arima", 0.05, 0.2),
        ("AutoETS", "ets", 0.1, 0.3),
        ("STL-ETS", "stlm_ets", 0.1, 0.3),
        ("NeuralAR", "nnetar", 0.11, 0.2),
        ("BATS", "bats", 0.1, 0.25),
        ("TBATS", "tbats", 0.14, 0.25),
        ("UCM", "StructTS", 0.4, 0.7),
    ],
)
def test_optimised_models_are_near_r(name, in_r, typical, widest):
    gaps = [gap(forecasts(product)[name], R[in_r, product]) for product in PRODUCTS]
    assert np.median(gaps) < typical
    assert max(gaps) < widest


@pytest.mark.parametrize("product", ["C1-P02", "C1-P08", "C1-P14", "C2-P10"])
def test_stl_differs_from_r_only_in_choosing_a_trend(product):
    level_only = MSTL(12, AutoETS(model="MNN")).forecast(SALES[product], 6)["mean"]
    assert gap(level_only, R["stlm_ets", product]) < 0.02


@pytest.mark.parametrize("product", ["C1-P14", "C1-P26"])
def test_the_structural_model_differs_from_r_only_in_its_first_state(product):
    """R gives every pair of first states a correlation of 1, which leaves the first season no freedom."""
    unit = SALES[product].std(ddof=1) / 10
    y = SALES[product] / unit
    model = UnobservedComponents(y, "lltrend", seasonal=12)
    assert gap(forecasts(product)["UCM"], model.fit(disp=False).forecast(6) * unit) < 0.01

    def filtered(variances):
        shared, noise = model["transition"].sum(axis=1), np.diag(np.pad(variances[1:], (0, 10)))
        model.ssm.initialize_known(np.pad(y[:1], (0, 12)), 1e6 * np.outer(shared, shared) + noise)
        return model.filter(variances, return_ssm=True)

    model.loglikelihood_burn = 0
    bounds, options = [(1e-8, None)] * 4, {"eps": 1e-3}
    best = minimize(lambda trial: -filtered(trial).llf / 36, np.ones(4), bounds=bounds, options=options)
    filtered(best.x)
    assert gap(model.filter(best.x).forecast(6) * unit, R["StructTS", product]) < 0.002


def test_the_spline_differs_from_r_only_in_the_minimum_that_it_finds(monkeypatch):
    monkeypatch.setattr(spline, "PENALTIES", spline.PENALTIES[spline.PENALTIES < 1e-5])
    assert gap(spline.CubicSpline().forecast(SALES["C2-P04"], 6)["mean"], R["splinef", "C2-P04"]) < 0.02


def test_the_spline_continues_scipys_smoothing_spline(monkeypatch):
    monkeypatch.setattr(spline, "PENALTIES", np.array([1e-4]))
    curve = make_smoothing_spline(np.arange(1, 49) / 48, NOISY, lam=1e-4)
    expected = curve(1) + curve.derivative()(1) * np.arange(1, 4) / 48
    assert spline.CubicSpline().forecast(NOISY, 3)["mean"] == pytest.approx(expected)


@pytest.mark.parametrize("name", ["UCM", "BATS", "TBATS", "Hybrid", "HoltWintersAdditive", "NeuralAR"])
def test_a_trend_and_season_are_recovered_at_any_scale(name):
    model = pickle.loads(pickle.dumps(MODELS[name](12)))
    for unit in (1e-6, 1e10):
        forecast = model.forecast(y=NOISY * unit, h=12)["mean"] / unit
        assert gap(forecast, TRUTH[48:]) < (0.04 if name == "NeuralAR" else 0.02)


def test_multiplicative_holt_winters_lets_the_season_grow():
    truth = (100 + 5 * TIME) * (1 + 0.4 * np.sin(2 * np.pi * TIME / 12))
    both = forecast_all(["HoltWintersMultiplicative", "HoltWintersAdditive"], truth[:48], 12, 12)
    assert (
        gap(both["HoltWintersMultiplicative"], truth[48:])
        < 0.02
        < gap(both["HoltWintersAdditive"], truth[48:])
    )


def test_the_bats_recursion_is_statsmodels_exponential_smoothing():
    values = {"alpha": [0.4], "beta": [0.04], "phi": [0.9], "gamma": [0.2]}
    fit = evaluate(Form(12, trend=True, damped=True), values, NOISY)
    level, slope, *season = fit.first_state
    known = {"initial_level": level, "initial_trend": slope, "initial_seasonal": season[::-1]}
    theirs = ExponentialSmoothing(
        NOISY, "add", True, "add", seasonal_periods=12, initialization_method="known", **known
    ).fit(0.4, smoothing_trend=0.1, smoothing_seasonal=0.2, damping_trend=0.9, optimized=False)
    assert fit.errors == pytest.approx(theirs.resid, abs=1e-6)
    assert fit.forecast(11) == pytest.approx(theirs.forecast(11))


def test_unstable_parameters_are_refused():
    assert evaluate(Form(12), {"alpha": [1.4], "gamma": [0.9]}, NOISY) is None


@pytest.mark.filterwarnings("ignore:possible convergence")
def test_tbats_finds_the_number_of_harmonics():
    assert TBATS(12).select(NOISY / 200).form.harmonics == 2


def test_bats_models_correlated_errors():
    y = np.random.default_rng(1).normal(size=200)
    for time in range(1, 200):
        y[time] -= 0.7 * y[time - 1]
    y = y[: 151 + np.abs(y[150:]).argmax()]
    # On this sample, exact likelihood also prefers ARMA(1, 1) to the AR(1) that made it.
    theirs = min((ARIMA(y, order=(1, 0, ma)).fit() for ma in (0, 1)), key=lambda fit: fit.aic)
    assert BATS(1).forecast(y, 2)["mean"] == pytest.approx(theirs.forecast(2), rel=0.02)


def test_the_networks_gradient_is_the_numerical_one():
    random = np.random.default_rng(0)
    inputs, targets, weights = random.normal(size=(9, 2)), random.normal(size=9), random.normal(size=26)

    def loss(flat):
        return neural._Networks(flat[:18].reshape(2, 3, 3), flat[18:].reshape(2, 4, 1)).loss(inputs, targets)

    assert loss(weights)[1] == pytest.approx(approx_fprime(weights, lambda flat: loss(flat)[0]), abs=1e-4)


def test_the_network_learns_what_no_line_can():
    y = [0.3]
    for _ in range(120):
        y.append(3.9 * y[-1] * (1 - y[-1]))
    assert neural.NeuralAR(1).forecast(np.array(y[:-2]), 2)["mean"] == pytest.approx(y[-2:], abs=0.1)


def test_the_hybrid_is_the_mean_of_its_members_whether_or_not_it_shares_their_fits():
    shared = forecasts("C1-P02")
    assert shared["Hybrid"] == pytest.approx(np.mean([shared[name] for name in HYBRID_MEMBERS], axis=0))
    assert np.array_equal(MODELS["Hybrid"](12).forecast(SALES["C1-P02"], 6)["mean"], shared["Hybrid"])


def test_seasonal_models_refuse_a_short_history_rather_than_drop_the_season():
    results = forecast_all(MODELS, NOISY[:17], 3, 12)
    failed = {name: str(result) for name, result in results.items() if isinstance(result, Exception)}
    assert set(failed) == {
        "STL-ETS",
        "STL-ARIMA",
        "Hybrid",
        "HoltWintersAdditive",
        "HoltWintersMultiplicative",
    }
    assert failed["Hybrid"] == "its member STL-ETS failed: needs 24 periods of history, and has 17"


@pytest.mark.parametrize(
    ("y", "season"),
    [([5], 12), ([3, 9, 4], 12), ([0] * 30, 12), ([7] * 30, 12), ([0, 0, 2, 0, 1] * 5, 4), (NOISY[:20], 1)],
)
def test_awkward_histories_give_a_forecast_of_their_size_or_a_reason(y, season):
    results = forecast_all(MODELS, np.array(y, float), 3, season)
    assert list(results["Naive"]) == [y[-1]] * 3
    for name, result in results.items():
        if isinstance(result, Exception):
            assert "need" in str(result) or "zero" in str(result), name
        else:
            assert result.shape == (3,)
            assert np.abs(result).max() <= 3 * max(y), name
