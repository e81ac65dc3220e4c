import numpy as np
import pandas as pd
import pytest
from scipy import stats

from previsa import Settings
from previsa.models.panel import Panel
from previsa.models.panel.batches import local_runner
from previsa.models.panel.periods import MONTHLY
from previsa.models.stock import prescriptive
from previsa.models.stock.evidence import Evidence
from previsa.models.stock.normality import shapiro_wilk
from previsa.models.stock.predictive import error_quantile, predictive_quantities
from previsa.models.stock.quantities import pinball, try_methods
from previsa.models.tournament import hold_tournament

HORIZON, MONTHS = 4, 48


def evidence_of(values, forecast, scale, name="smooth"):
    """Each series has one forecast and one scale, at all of 16 origins and every step."""
    count, origins = len(values), np.arange(MONTHS - 16, MONTHS)
    ids = np.array([f"S{number:04d}" for number in range(count)], object)
    panel = Panel(ids, MONTHLY.periods(pd.Timestamp("2020-01-01"), MONTHS), values, MONTHLY)
    padded = np.pad(values, ((0, 0), (0, HORIZON)), constant_values=np.nan)
    actual = padded[:, origins[:, None] + np.arange(1, HORIZON + 1)]
    paths = (np.ones_like(actual) * np.reshape(part, (-1, 1, 1)) for part in (forecast, scale))
    return Evidence(panel, np.full(count, name), origins, *paths, actual, [])


def test_shapiro_wilk_agrees_with_scipy():
    random = np.random.default_rng(0)
    samples = np.sort(np.vstack([random.normal(size=(20, 50)), random.gamma(4, size=(20, 50))]))
    np.testing.assert_allclose(shapiro_wilk(samples), stats.shapiro(samples, axis=1).pvalue, atol=1e-6)


def test_the_error_quantile_is_normal_only_where_the_errors_look_it():
    bell, skewed = stats.norm.ppf(np.linspace(0.01, 0.99, 50), 3, 2), np.geomspace(1, 1000, 50)
    found = error_quantile(np.array([bell, skewed, np.full(50, 7.0)]), np.full(3, 0.9))
    expected = [
        stats.norm.ppf(0.9, bell.mean(), bell.std(ddof=1)),
        np.quantile(skewed, 0.9, method="hazen"),
        7,
    ]
    np.testing.assert_allclose(found, expected)


def test_a_series_without_errors_of_its_own_borrows_those_of_its_class():
    values = np.random.default_rng(0).normal(110, 10, (60, MONTHS))
    values[0, :-1] = np.nan
    evidence = evidence_of(values, 100, 10)
    evidence.forecast[0, :-1] = np.nan
    quantities = predictive_quantities(evidence.at_origin(), evidence.classes, np.full(60, 0.9))
    np.testing.assert_allclose(quantities[0], stats.norm.ppf(0.9, 110, 10), rtol=0.01)


def seasonal_job(count=5, origins=(MONTHS - 1,), level=0.9):
    random, time = np.random.default_rng(1), np.arange(MONTHS)
    values = (100 + time) * (1 + 0.3 * np.sin(time * np.pi / 6)) * random.normal(1, 0.05, (count, MONTHS))
    return prescriptive.Job(values, np.full(count, level), 12, HORIZON, np.array(origins))


def test_holt_winters_and_its_cost_agree_with_a_plain_loop():
    series, _ = prescriptive.align(seasonal_job(1), np.zeros(1, int))
    (alpha, beta, gamma, phi), step = (0.3, 0.1, 0.2, 1.02), 3
    sales, level, slope = series.sales[:, 0].tolist(), series.level[0], series.slope[0]
    seasonal, expected = series.seasonal[:, 0].tolist(), []
    for time, sold in enumerate(sales):
        before, level = level, alpha * sold / seasonal[time] + (1 - alpha) * (level + phi * slope)
        slope = beta * (level - before) + (1 - beta) * phi * slope
        seasonal.append(gamma * sold / level + (1 - gamma) * seasonal[time])
        expected.append((level + (phi + phi**2 + phi**3) * slope) * seasonal[time + step])
    parameters, steps = np.array([alpha, beta, gamma, phi], np.float32)[:, None, None], np.array([step])
    np.testing.assert_allclose(
        np.ravel(list(prescriptive.outputs(series, parameters, steps))), expected, rtol=1e-4
    )
    cost = pinball(np.array(sales[step:]), np.array(expected[:-step]), 0.9).sum()
    assert prescriptive.pinball_cost(series, parameters, steps).item() == pytest.approx(cost, rel=1e-3)


def test_start_values_recover_a_clean_season():
    pattern = 1 + 0.3 * np.sin(np.arange(MONTHS) * np.pi / 6)
    job = prescriptive.Job(100 * pattern[None], np.array([0.9]), 12, 1, np.array([MONTHS - 1]))
    series, size = prescriptive.align(job, np.zeros(1, int))
    np.testing.assert_allclose(series.seasonal[:, 0], pattern[:12], rtol=1e-5)
    assert (series.level * size, series.slope) == (pytest.approx(100), pytest.approx(0, abs=1e-6))


def test_prescribed_quantities_rise_with_the_service_level():
    low, high = (
        prescriptive.prescriptive_quantities(seasonal_job(20, level=level), local_runner())
        for level in (0.1, 0.9)
    )
    assert high.mean() > 1.02 * low.mean()


def test_prescribed_quantities_depend_on_no_later_period_and_no_other_series():
    job, other = seasonal_job(origins=(35, 40)), seasonal_job(origins=(35, 40))
    other.values[:, 41:] *= 3
    other.values[1, :9], other.values[2, 30] = np.nan, 0
    first, second = (prescriptive.prescriptive_quantities(one, local_runner()) for one in (job, other))
    assert np.isfinite(first).all() and np.isnan(second[2]).all()
    np.testing.assert_array_equal(first[[0, 3, 4]], second[[0, 3, 4]])


def test_a_trial_origin_sees_no_later_error():
    values, levels = np.random.default_rng(0).normal(100, 10, (30, MONTHS)), np.full(30, 0.9)
    changed = np.where(np.arange(MONTHS) > 40, 3 * values, values)
    offers = [
        predictive_quantities(evidence.at_origin(8), evidence.classes, levels)
        for evidence in (evidence_of(values, 100, 10), evidence_of(changed, 100, 10))
    ]
    assert evidence_of(values, 100, 10).origins[8] == 40
    np.testing.assert_array_equal(*offers)


def test_the_trial_scores_each_method_on_a_bounded_sample_of_each_class():
    random = np.random.default_rng(0)
    values = np.vstack([random.normal(100, 10, (120, MONTHS)), random.poisson(0.5, (20, MONTHS))])
    panel = evidence_of(values, 100, 10).panel
    tournament = hold_tournament(
        panel, Settings(horizon=HORIZON, models=["RecentMean", "TSB"]), local_runner()
    )
    trial = try_methods(panel, tournament, np.full(len(values), 0.9), local_runner())
    short = trial.query("steps == 'short'").set_index(["demand_class", "method"])
    assert short.loc["smooth", "chosen"].to_dict() == {
        "calibrated": True,
        "predictive": False,
        "prescriptive": False,
    }
    assert short.loc["intermittent", "chosen"].to_dict() == {"counts": True, "predictive": False}
    ours = short.loc["smooth", "calibrated"]
    assert ours["series"] == 100 and ours["coverage"] == pytest.approx(0.9, abs=0.03)
    # No quantity can cost less than the normal density at the quantile, in deviations.
    assert ours["pinball"] == pytest.approx(1.05 * stats.norm.pdf(stats.norm.ppf(0.9)), rel=0.08)
