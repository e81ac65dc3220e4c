from itertools import pairwise

import numpy as np
import pytest
from scipy.stats import multivariate_normal, qmc
from support.tournaments import seasonal

from previsa.models.candidates import CANDIDATES, perceptron, structural
from previsa.models.candidates.common import common_season, without_time_effects
from previsa.models.panel.periods import MONTHLY


def test_the_structural_forecast_is_the_posterior_mean_of_its_gaussian_processes(monkeypatch):
    monkeypatch.setattr(structural, "PRIOR_ROUNDS", 0)
    sales = seasonal(1, 30)[0]
    y, evidence, means = sales[0] / sales.mean() - 1, [], []
    for draw in qmc.Sobol(8, seed=0).random(structural.SETTINGS):
        whole = structural.covariance(draw, 34, 12)
        means.append(whole[30:, :30] @ np.linalg.solve(whole[:30, :30], y))
        # The later periods given the first, at the variance that suits them best.
        gain = whole[1:30, 0] / whole[0, 0]
        given, rest = whole[1:30, 1:30] - np.outer(gain, whole[0, 1:30]), y[1:] - gain * y[0]
        variance = rest @ np.linalg.solve(given, rest) / 29
        evidence.append(multivariate_normal.logpdf(rest, cov=variance * given))
    weights = np.exp(structural.TEMPER * (np.array(evidence) - max(evidence)))
    expected = sales.mean() * (1 + np.average(means, axis=0, weights=weights))
    np.testing.assert_allclose(
        structural.structural_forecast(sales, 4, MONTHLY, 1, 30)[0], expected, rtol=1e-4
    )


def test_a_young_product_borrows_the_season_of_the_others():
    random = np.random.default_rng(0)
    pattern = np.tile([1, 0.7, 1.2, 0.9, 1.3, 0.8, 1, 1, 0.7, 1.1, 1.2, 2], 4)
    sales = 100 * pattern * random.normal(1, 0.05, (30, 48))
    sales[0, :27] = np.nan
    forecast = structural.structural_forecast(sales[:, :36], 12, MONTHLY, 0, 36)
    assert forecast[0, -1] == pytest.approx(200, rel=0.15)


def test_a_series_is_no_part_of_its_own_common_season():
    sales = seasonal(2, 36)[0]
    assert not common_season(sales[:1], 12).any()
    np.testing.assert_allclose(common_season(sales, 12)[0], common_season(sales[[1, 1]], 12)[0])


def test_what_all_series_shared_is_trusted_only_after_many_years():
    target, ends, steps = np.ones(1000), np.zeros(1000, int), np.zeros(1000, int)
    assert without_time_effects(target, ends, steps, cycles=3).max() < 0.02
    assert without_time_effects(target, ends, steps, cycles=10).min() == 1


def test_backpropagation_gives_the_numerical_gradient():
    random, sizes = np.random.default_rng(0), [3, 5, 4, 2]
    weights = random.normal(size=sum((wide + 1) * high for wide, high in pairwise(sizes)))
    inputs, gradient = random.normal(size=(7, 3)), np.zeros_like(weights)

    def loss(flat):
        return (perceptron.activations(perceptron.as_layers(flat, sizes), inputs)[-1] ** 2).sum() / 2

    layers = perceptron.as_layers(weights, sizes)
    seen = perceptron.activations(layers, inputs)
    perceptron.backpropagate(layers, seen, seen[-1], perceptron.as_layers(gradient, sizes))
    numerical = [(loss(weights + step) - loss(weights - step)) / 2e-6 for step in 1e-6 * np.eye(len(weights))]
    np.testing.assert_allclose(gradient, numerical, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("name", ["LightGBM", "AdjustedNetwork", "RawNetwork"])
def test_learners_beat_the_seasonal_naive_forecast(name):
    sales = seasonal(60, 66)[0]
    past, actual = sales[:, :60], sales[:, 60:]
    learner = CANDIDATES[name].make(6, MONTHLY)
    forecast = learner.forecast(learner.train(past, 1.0), past)
    assert np.abs(forecast - actual).mean() < 0.9 * np.abs(past[:, -12:-6] - actual).mean()


def test_the_learner_for_slow_movers_forecasts_the_total():
    sales = np.random.default_rng(0).poisson(0.3, (200, 36)).astype(float)
    learner = CANDIDATES["SparseLightGBM"].make(6, MONTHLY)
    assert learner.forecast(learner.train(sales, 1.0), sales).mean() == pytest.approx(0.3, rel=0.1)


def test_a_learner_of_another_shape_has_another_signature():
    names = ["LightGBM", "SparseLightGBM", "AdjustedNetwork", "NetworkEnsemble", "RawNetwork"]
    signatures = [CANDIDATES[name].make(steps, MONTHLY).signature for name in names for steps in (6, 12)]
    assert len(set(signatures)) == len(signatures)


def test_smooth_series_share_nothing_with_rough_ones_whatever_their_order(monkeypatch):
    monkeypatch.setattr(structural, "POOL_SERIES", 20)
    random = np.random.default_rng(0)
    sales = 100 * random.lognormal(0, np.tile([0.02, 0.5], 20)[:, None], (40, 30))
    together = structural.structural_forecast(sales, 6, MONTHLY, 1, 30)
    for kind in (np.s_[::2], np.s_[1::2]):
        apart = structural.structural_forecast(sales[kind], 6, MONTHLY, 1, 30)
        np.testing.assert_allclose(together[kind], apart, rtol=1e-6)
