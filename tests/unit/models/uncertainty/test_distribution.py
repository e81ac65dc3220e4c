"""The distribution behind a plain forecaster, on demand whose law is known."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats
from support.tournaments import panel_of

from previsa.models.drivers.demand import Demand
from previsa.models.panel.arrays import average, median
from previsa.models.panel.origins import Origins
from previsa.models.tournament.past import Past
from previsa.models.uncertainty.backtested import Backtested
from previsa.models.uncertainty.calibration import Calibration
from previsa.models.uncertainty.columns import forecast_columns

EACH, MONTHS, STEPS = 80, 60, 6
LAWS = {
    "normal": lambda random, size: random.normal(100, 15, size),
    "lognormal": lambda random, size: 100 * random.lognormal(0, 0.6, size),
    "spiky": lambda random, size: (
        random.normal(100, 15, size) + (random.random(size) < 0.08) * random.uniform(200, 500, size)
    ),
    "slow": lambda random, size: random.poisson(0.4, size),
    "lumpy": lambda random, size: (random.random(size) < 0.3) * random.gamma(9, 20, size),
}
ROWS = {kind: np.arange(EACH) + at * EACH for at, kind in enumerate(LAWS)}
SOME = np.arange(0, EACH * len(LAWS), 16)


def backtested(values, forecaster=None):
    """By default the median of two years, or their mean where most periods sell nothing."""
    panel = panel_of(values)
    origins = Origins.of(panel, STEPS)
    pasts = [panel.values[:, max(length - 24, 0) : length] for length in origins.lengths]
    forecaster = forecaster or (lambda past: np.where(average(past == 0) > 0.25, average(past), median(past)))
    levels = np.stack([forecaster(past) for past in pasts], axis=1)
    return Backtested.of(Demand(panel, origins), np.repeat(levels[:, :, None], STEPS, axis=2))


@cache
def sales():
    random = np.random.default_rng(0)
    return np.vstack([law(random, (EACH, MONTHS)) for law in LAWS.values()])


@cache
def mixed():
    return Calibration(backtested(sales())).at(-1)


@pytest.mark.parametrize("periods", [2, 6])
@pytest.mark.parametrize("kind", ["normal", "lognormal", "spiky"])
def test_summed_demand_is_covered_as_asked_for_each_kind_in_one_panel(kind, periods):
    sums = mixed().take(ROWS[kind]).until(periods).paths().sum(axis=2)
    demand = LAWS[kind](np.random.default_rng(1), (5000, periods)).sum(axis=1)
    for level, slack in {0.8: 0.03, 0.95: 0.03, 0.99: 0.015}.items():
        assert (demand[:, None] <= np.quantile(sums, level, axis=1)).mean() == pytest.approx(level, abs=slack)


@pytest.mark.parametrize("kind", LAWS)
def test_the_mean_is_that_of_demand_and_of_the_paths(kind):
    found = mixed().take(ROWS[kind])
    assert found.mean.mean() == pytest.approx(sales()[ROWS[kind], -24:].mean(), rel=0.06)
    np.testing.assert_allclose(found.paths().mean(axis=1), found.mean, rtol=0.03)


def test_slow_movers_are_negative_binomial_counts():
    slow = mixed().take(ROWS["slow"])
    assert mixed().counted.tolist() == [kind == "slow" for kind in LAWS for _ in range(EACH)]
    shape, levels = slow.mean**2 / (slow.scale**2 - slow.mean), np.array([0.3, 0.8, 0.99])
    expected = stats.nbinom.ppf(levels[:, None, None], shape, shape / (shape + slow.mean))
    np.testing.assert_array_equal(slow.quantiles(levels), expected)


def test_errors_of_a_random_walk_add_up_over_the_steps():
    walks = 1000 + np.random.default_rng(0).normal(0, 10, (EACH, MONTHS)).cumsum(axis=1)
    sums = Calibration(backtested(walks, lambda past: past[:, -1])).at(-1).paths().sum(axis=2)
    assert sums.std(axis=1).mean() == pytest.approx(10 * np.sqrt((np.arange(1, 7) ** 2).sum()), rel=0.12)


def test_series_that_share_their_shocks_move_together():
    random = np.random.default_rng(0)
    values = 100 + random.normal(0, 8, MONTHS) + random.normal(0, 8, (EACH, MONTHS))
    totals = Calibration(backtested(values)).at(-1).paths()[:, :, 0].sum(axis=0)
    assert totals.std() == pytest.approx(values.sum(axis=0)[-18:].std(), rel=0.25)


def test_a_series_paths_depend_neither_on_the_other_rows_nor_on_the_steps():
    paths = np.concatenate([paths for _, paths in mixed().chunks(500)])
    np.testing.assert_array_equal(mixed().take(SOME[::-1]).until(2).paths(500), paths[SOME[::-1], :, :2])


def test_every_path_rises_smoothly_with_the_forecast_and_zero_is_certain():
    some = mixed().take(SOME)
    factors = [0, 0.3, 0.99, 1, 1.01, 2, 30, 1000]
    moved = [some.with_point(factor * some.point) for factor in factors]
    paths = np.array([one.paths(400) for one in moved])
    assert (np.diff(paths, axis=0) >= 0).all() and not paths[0].any()
    np.testing.assert_array_equal(paths[3], some.paths(400))
    np.testing.assert_allclose(paths[4].mean(axis=1), 1.01 * paths[3].mean(axis=1), rtol=0.03)
    np.testing.assert_allclose(paths[-1].mean(axis=1), moved[-1].mean, rtol=0.03)
    assert (paths[4] == 0).mean() == pytest.approx((paths[3] == 0).mean(), abs=0.005)
    for one in moved:
        np.testing.assert_allclose(some.with_mean(one.mean).point, one.point)


def test_the_future_changes_no_earlier_scale_shape_or_path():
    values = sales()[SOME]
    changed = np.hstack([values[:, :-5], values[::-1, -5:] * 7.5])
    one, other = (Calibration(backtested(version)) for version in (values, changed))
    for read in (
        lambda fit: fit.scales,
        lambda fit: fit.settled_scales(fit.learn_settled_scale()),
        lambda fit: Past.of(fit, fit.scales).means,
    ):
        np.testing.assert_array_equal(read(one)[:, :-5], read(other)[:, :-5])
        assert not np.allclose(read(one)[:, -1], read(other)[:, -1])
    np.testing.assert_array_equal(one.at(-6).paths(100), other.at(-6).paths(100))


def test_a_promotion_widens_the_interval_and_a_closed_period_is_certain():
    plain = backtested(sales()[ROWS["normal"]])
    factors = np.ones(plain.paths.shape)
    factors[:, -1, 1:3] = [2, 0]
    planned = replace(plain, paths=plain.paths * factors, factors=factors, uplifts=np.maximum(factors, 1))
    before, after = (Calibration(one).at(-1) for one in (plain, planned))
    assert (after.scale[:, 1] > 2.2 * before.scale[:, 1]).all() and not after.paths(50)[:, :, 2].any()
    np.testing.assert_allclose(after.scale[:, 0], before.scale[:, 0], rtol=1e-6)


def test_unknown_periods_add_no_noise():
    plain = backtested(sales()[ROWS["normal"]])
    hidden = np.where(np.random.default_rng(0).random(plain.observed.shape) < 0.2, np.nan, plain.observed)
    before, after = (Calibration(one).at(-1).scale.mean() for one in (plain, replace(plain, observed=hidden)))
    assert after == pytest.approx(before, rel=0.05)


def test_a_silent_series_may_return_and_then_stays():
    plain = backtested(np.array([[500.0] * 30 + [0] * 4]), lambda past: past[:, -1])
    chance = np.full(plain.paths.shape, np.nan)
    chance[:, -1] = np.linspace(0.2, 0.4, STEPS)
    found = Calibration(replace(plain, return_chance=chance, return_level=500 + 0 * chance)).at(-1)
    sells = found.paths()[0] > 0
    np.testing.assert_allclose(found.mean, 500 * chance[:, -1])
    assert (found.quantile(0.975) > 500).all() and sells[sells[:, 0], -1].mean() > 0.9
    assert not found.with_point(found.point, decided=True).paths(50).any()


@pytest.mark.parametrize(
    ("values", "forecast"),
    [
        (2000 * 0.8 ** np.arange(22), 15),
        ([3000, 300, 310], 305),
        ([100, 104, 97] * 8 + [1e6] + [100] * 11, 100),
    ],
    ids=["fading", "launch order", "typing error"],
)
def test_a_larger_past_neither_closes_an_interval_nor_swells_it(values, forecast):
    distribution = Calibration(backtested(np.array([values], float), lambda past: past[:, -1])).at(-1)
    columns = forecast_columns(distribution, [0.9, 0.05])
    assert (columns["hi-95"] > 1.02 * forecast).all() and (columns["hi-95"] < 6 * forecast).all()
    np.testing.assert_allclose(columns["mean"], forecast, rtol=0.25)
    assert list(columns)[-2:] == ["q0.05", "q0.9"] and (columns["q0.9"] == columns["hi-80"]).all()


def test_the_spikes_of_a_small_past_are_not_multiplied_by_a_new_level():
    values = np.array([([3.0] * 8 + [60]) * 4 + [200, 210, 190, 205] * 3])
    distribution = Calibration(backtested(values, lambda past: past[:, -1])).at(-1)
    assert distribution.marginal.burst_chance.all()
    np.testing.assert_allclose(distribution.marginal.burst_mean, 205 + 57, rtol=0.1)


def test_a_step_up_that_the_forecast_has_followed_lifts_neither_mean_nor_spread():
    values = np.random.default_rng(0).gamma(4, 18, (EACH, MONTHS))
    values[:8, :-7] /= 12
    found = Calibration(backtested(values, lambda past: average(past[:, -3:]))).at(-1)
    assert found.mean[:8].sum() == pytest.approx(found.point[:8].sum(), rel=0.15)
    assert found.scale[:8].mean() < 1.25 * found.scale[8:].mean()


def test_the_spikes_of_a_count_are_part_of_its_mean():
    random = np.random.default_rng(0)
    values = random.poisson(5, (EACH, MONTHS)) + (random.random((EACH, MONTHS)) < 0.06) * 60.0
    found = Calibration(backtested(values)).at(-1)
    assert found.counted.mean() > 0.7
    assert found.mean[found.counted].mean() == pytest.approx(values[found.counted].mean(), rel=0.15)


def test_a_small_forecast_makes_orders_rarer_but_no_larger():
    values = np.array([[0, 90.0, 0, 0, 110, 0] * 8])
    found = Calibration(backtested(values, lambda past: average(past) / 20)).at(-1)
    assert (found.marginal.burst_mean < 130).all()


def test_a_product_that_dwindled_before_it_stopped_may_return_to_more():
    plain = backtested(np.array([[500.0] * 30 + [100, 40] + [0] * 4]), lambda past: past[:, -1])
    chance = np.where(
        np.arange(len(plain.origins))[:, None] == len(plain.origins) - 1, 0.4, np.nan + plain.paths
    )
    found = Calibration(replace(plain, return_chance=chance, return_level=100 + 0 * chance)).at(-1)
    assert (found.quantile(0.975) > 500).all()
