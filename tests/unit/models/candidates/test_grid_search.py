import pickle

import numpy as np
import pytest
from scipy.stats import chi2
from statsmodels.tsa.arima.model import ARIMA

from previsa.models.candidates.classic.grid import GridBounds, grid_model, grid_search, in_season, ljung_box_p
from previsa.models.candidates.classic.grid_models import grid_models

SMALL = GridBounds(p=1, q=0, seasonal_p=0, seasonal_q=0)
BOOTS = np.array([1, 1, 30, 90, 160, 200, 150, 60, 8, 1, 1, 1])
SALES = np.tile(BOOTS, 6) * np.random.default_rng(0).lognormal(0, 0.15, 72)


@pytest.fixture(scope="module")
def result():
    return grid_search(SALES[:60], 12, 12, holdout=12, bounds=SMALL)


def test_the_full_grid_has_every_form_raw_and_on_logarithms():
    names = {model.name for model in grid_models(12, GridBounds())}
    assert len(names) == 2 * (30 + 6 * 2 * 6 * 3 * 2 * 3)
    assert {"ETS(M,Md,A)", "log SARIMA(5,1,5)(2,1,2)"} <= names
    assert len(grid_models(1, GridBounds())) == 2 * (10 + 6 * 2 * 6)


@pytest.mark.parametrize(
    ("name", "shortest"),
    [
        ("SARIMA(0,1,1)(0,1,1)", 27),
        ("SARIMA(0,0,0)(2,0,0)", 25),
        ("SARIMA(5,0,5)(0,0,0)", 13),
        ("ETS(A,N,A)", 24),
    ],
)
def test_a_form_is_pruned_only_below_the_length_that_identifies_it(name, shortest):
    model = grid_model(name, 12)
    assert model.identified(shortest)
    with pytest.raises(ValueError, match="cannot be identified"):
        model.forecast(SALES[: shortest - 1], 1)


def test_the_winner_has_the_lowest_error_among_those_that_pass(result):
    passed = [candidate for candidate in result.candidates if candidate.ljung_box_p > 0.05]
    assert 0 < len(passed) < len(result.candidates)
    assert result.winner.errors["rmse"] == min(candidate.errors["rmse"] for candidate in passed)
    assert result.forecast == pytest.approx(BOOTS, rel=0.3, abs=2)


def test_the_gate_keeps_out_a_lower_error():
    # The mean of two levels happens to hit the holdout, but its residuals are far from noise.
    y = np.append(np.repeat([10.0, 30], 20) + np.random.default_rng(0).normal(size=40), 20)
    found = grid_search(y, 1, 1, holdout=1, bounds=GridBounds(p=0, q=0))
    lowest = min(found.candidates, key=lambda candidate: candidate.errors.get("rmse", np.inf))
    assert lowest.name == "SARIMA(0,0,0)(0,0,0)"
    assert found.winner.passed and not lowest.passed


def test_if_none_passes_the_lowest_error_wins_and_says_so():
    # Told of no season, no form can whiten the residuals.
    found = grid_search(SALES, 3, 1, holdout=6, bounds=GridBounds(p=0, q=0))
    assert "none passed" in found.reason
    assert found.winner.errors["rmse"] == min(c.errors["rmse"] for c in found.candidates if not c.failure)


def test_the_winner_is_rebuilt_from_its_name(result):
    model = pickle.loads(pickle.dumps(grid_model(result.winner.name, 12)))
    assert np.array_equal(model.forecast(y=SALES[:60], h=12)["mean"], result.forecast)


def test_errors_are_on_the_original_scale_and_also_over_the_selling_season(result):
    candidate = next(c for c in result.candidates if c.name == "log SARIMA(0,0,0)(0,1,0)")
    missed = np.abs(SALES[48:60] - SALES[36:48])
    selling = in_season(SALES[:48], 12, 12)
    assert set(np.flatnonzero(selling)) - {2} == {3, 4, 5, 6, 7}
    assert candidate.errors["rmse"] == pytest.approx(np.sqrt(np.mean(missed**2)))
    assert candidate.errors["mape_in_season"] == pytest.approx(np.mean((missed / SALES[48:60])[selling]))


def test_zeros_fail_the_forms_that_cannot_take_them_with_a_reason():
    found = grid_search(np.floor(SALES[:40]), 2, 12, holdout=3, bounds=SMALL)
    failures = {candidate.name: candidate.failure for candidate in found.candidates}
    assert "logarithm" in failures["log ETS(A,N,N)"]
    assert "multiplicative" in failures["ETS(M,N,N)"]
    assert failures["ETS(A,N,A)"] is None


@pytest.mark.parametrize("y", [np.zeros(30), np.array([1.0, 2, 3, 4])])
def test_a_series_that_nothing_fits_raises(y):
    with pytest.raises(ValueError, match="no form"):
        grid_search(y, 2, 12, holdout=2, bounds=SMALL)


@pytest.mark.parametrize(("season", "lags"), [(12, 24), (1, 10)])
def test_ljung_box_follows_its_formula(season, lags):
    residuals = np.random.default_rng(2).normal(size=60)
    centred = residuals - residuals.mean()
    terms = [(centred[k:] @ centred[:-k] / (centred @ centred)) ** 2 / (60 - k) for k in range(1, lags + 1)]
    assert ljung_box_p(residuals, season, 3) == pytest.approx(chi2.sf(60 * 62 * sum(terms), lags - 3))
    assert np.isnan(ljung_box_p(residuals, season, lags))


def test_a_sarima_agrees_with_statsmodels():
    theirs = ARIMA(np.log(SALES), order=(1, 0, 0), seasonal_order=(1, 1, 0, 12)).fit().forecast(6)
    ours = grid_model("log SARIMA(1,0,0)(1,1,0)", 12).forecast(SALES, 6)["mean"]
    assert ours == pytest.approx(np.exp(theirs), rel=0.01)
