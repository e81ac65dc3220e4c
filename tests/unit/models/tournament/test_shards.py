"""A catalogue of several shards, which are made small here."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.tournaments import assert_same_numbers, backtest_of, hold, panel_of, points, reasons, seasonal

from previsa.models.panel import shards
from previsa.models.panel.batches import run_in_turn
from previsa.models.panel.shards import shards_of, stable_sample
from previsa.models.tournament import past, young_series

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

OPTIONS = {"preset": "fast", "horizon": 3}


@pytest.fixture(autouse=True, scope="module")
def small_shards():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(shards, "SHARD_SERIES", 60)
        yield


def catalogue(months=31):
    sales = seasonal(200, 32)[0].round()
    sales[:20] = np.random.default_rng(0).poisson(0.5, (20, 32))
    sales[20:30, :22], sales[30:34, 27:] = np.nan, 0
    panel = panel_of(sales[:, :months])
    return replace(panel, attributes={"family": np.resize(np.array(["a", "b"], object), 200)})


@pytest.fixture(scope="module")
def first(small_shards):
    return hold(catalogue(), **OPTIONS)


def test_a_new_product_moves_no_other_to_another_shard_and_a_doubling_only_splits_them():
    ids = np.array([f"S{number}" for number in range(400)], object)
    few, more, doubled = ([set(ids[rows]) for rows in shards_of(ids[:count])] for count in (200, 201, 400))
    assert [shard - {"S200"} for shard in more] == few and len(few) == 4
    assert all(shard <= doubled[2 * at] | doubled[2 * at + 1] for at, shard in enumerate(few))
    assert set(ids[stable_sample(ids[:200], 20)]) <= few[0]


def test_the_hash_is_the_same_in_every_release():
    assert stable_sample(np.array(list("abcdefghij"), object), 3).tolist() == [2, 7, 9]


def test_a_shard_gives_the_same_numbers_as_one_batch_and_as_many(first, monkeypatch):
    labels = []

    def noting(label, work, jobs, seconds=()):
        labels.append(label)
        return run_in_turn(label, work, jobs)

    monkeypatch.setattr(young_series, "BORROWERS_IN_A_JOB", 3)
    piecemeal = hold(catalogue(), batch_size=7, run_batches=noting, **OPTIONS)
    assert "Intervals (shard 4 of 4)" in labels
    assert_same_numbers(first, piecemeal)
    pd.testing.assert_frame_equal(first.leaderboard, piecemeal.leaderboard, check_exact=True)


def test_every_series_gets_its_own_rows_back_in_order(first):
    panel = catalogue()
    assert first.forecasts["unique_id"].tolist() == panel.ids.repeat(3).tolist()
    assert first.leaderboard["unique_id"].is_monotonic_increasing
    np.testing.assert_allclose(first.leaderboard.groupby("unique_id")["weight"].sum(), 1)
    assert np.corrcoef(points(first)[34:, 0], catalogue(32).values[34:, -1])[0, 1] > 0.97
    assert first.series["silent_periods"][30:34].tolist() == [4] * 4


def test_the_past_reads_the_same_by_origin_and_by_series(first, monkeypatch):
    monkeypatch.setattr(past, "NUMBERS_AT_ONCE", 2500)
    rows = np.array([150, 3, 25])
    by_origin = np.stack([means[rows] for (means,) in first.past.by_origin("means")], axis=1)
    np.testing.assert_array_equal(by_origin, first.past.take(rows).means)
    np.testing.assert_allclose(first.calibration(rows).at(-3).mean, by_origin[:, -3], rtol=1e-3)


def test_a_rerun_repeats_and_the_next_month_refits_even_once_the_shards_have_split(first, monkeypatch):
    assert_same_numbers(first, hold(catalogue(), first, **OPTIONS))
    monkeypatch.setattr(shards, "SHARD_SERIES", 30)
    second = hold(catalogue(32), first, alarmed=["S100"], **OPTIONS)
    assert reasons(second)["S100"] == "bias alarm"
    assert set(list(reasons(second).values())[101:]) == {"recipe kept"}
    published = backtest_of(second).query("origin == @first.demand.panel.origin")["forecast"]
    np.testing.assert_allclose(published, points(first)[:, 0], rtol=1e-3)


def test_changing_the_future_changes_no_backtest_forecast_in_any_shard(first):
    panel = catalogue()
    changed = replace(panel, values=np.c_[panel.values[:, :-3], 4 * panel.values[::-1, -3:]])
    before, after = (
        backtest_of(one).loc[lambda rows: rows["origin"] < panel.periods[-3]][["forecast", "mean", "scale"]]
        for one in (first, hold(changed, **OPTIONS))
    )
    pd.testing.assert_frame_equal(before, after, check_exact=True)


class Counted:
    """Forecasts half as much again as the last season."""

    lengths = []  # noqa: RUF012

    def forecast(self, y, h):
        Counted.lengths.append(len(y))
        return {"mean": 1.5 * np.resize(y[-12:], h)}


def test_a_candidate_that_earns_no_weight_is_fitted_in_the_first_shard_only_and_then_not_at_all():
    options = {"horizon": 3, "models": ["Structural"], "own_models": [Counted]}
    sales = seasonal(240, 41)[0]
    earlier = hold(panel_of(sales[:, :40]), **options)
    tried = shards_of(earlier.distribution.ids)[0]
    assert Counted.lengths.count(40) == len(tried) < 80
    assert earlier.leaderboard.query("model == 'Counted'")["weight"].tolist() == [0] * len(tried)
    hold(panel_of(sales), earlier, **options)
    assert 41 not in Counted.lengths


def test_a_candidate_that_one_series_needs_is_not_idle():
    sales = seasonal(55, 40, noise=0.02)[0]
    sales[0] = np.resize(sales[0, :12], 40) * 1.5 ** (np.arange(40) // 12)
    options = {"horizon": 3, "models": ["SeasonalNaive"], "own_models": [Counted], "damp_outliers": False}
    weights = hold(panel_of(sales), **options).leaderboard.query("model == 'Counted'")["weight"]
    assert weights.iloc[0] > 0.25 > 10 * weights.mean()
