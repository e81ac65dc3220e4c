from dataclasses import replace

import numpy as np
import pytest
from support.tournaments import hold, panel_of

from previsa.models.hierarchy import rehearsal
from previsa.models.hierarchy.groups import Hierarchy
from previsa.models.hierarchy.methods import METHODS, choose_method
from previsa.models.hierarchy.reconciliation import reconcile_forecasts
from previsa.models.hierarchy.totals import totals_table
from previsa.models.panel import Driver
from previsa.models.panel.batches import local_runner
from previsa.settings.forecasting import ForecastSettings

LEVELS = ["region", "kind", "region/kind"]


def crossed(values):
    rows = np.arange(len(values))
    labels = {"region": [f"R{row % 3}" for row in rows], "kind": [f"K{row % 2}" for row in rows]}
    return replace(panel_of(values), attributes={name: np.array(one, object) for name, one in labels.items()})


def reconciled(panel, **given):
    given = {"horizon": 6, "models": ["RecentMean", "SeasonalNaive"]} | given
    tournament = hold(panel, **given)
    return tournament, reconcile_forecasts(panel, tournament, ForecastSettings(**given), local_runner())


def table(panel, reconciliation, final=None):
    return totals_table(panel, reconciliation, final or reconciliation.tournament.distribution, [0.5, 0.99])


@pytest.fixture(scope="module")
def mixed():
    """Fast, slow and dead items, one that sells in summer alone, and one just launched."""
    random = np.random.default_rng(0)
    season = 1 + 0.5 * np.sin(2 * np.pi * np.arange(48) / 12)
    values = random.poisson(random.lognormal(2, 2, (24, 1)) * season).astype(float)
    values[0], values[1], values[2, :-1], values[2, -1] = 0, 500 * (np.arange(48) % 12 > 8), np.nan, 70
    panel = crossed(values)
    with pytest.MonkeyPatch.context() as patch:  # bottom-up would add up with no work at all
        patch.setattr(rehearsal, "choose_method", lambda errors, periods: "mint_shrink")
        return panel, *reconciled(panel, groups=LEVELS, models=[], preset="fast")


def test_forecasts_add_up_at_every_level_and_are_never_negative(mixed):
    panel, tournament, reconciliation = mixed
    totals, items = table(panel, reconciliation), reconciliation.tournament.forecasts
    assert (items["forecast"] >= 0).all()
    assert (items["forecast"] == items["mean"]).all()
    assert not np.allclose(items["forecast"], tournament.forecasts["mean"])
    names = {level: Hierarchy.of(panel, [level]) for level in LEVELS}
    for level, hierarchy in names.items():
        for group in range(1, len(hierarchy.names)):
            members = items[items["unique_id"].isin(panel.ids[hierarchy.rows_of(group)])]
            shown = totals[(totals["level"] == level) & (totals["group"] == hierarchy.names[group])]
            assert shown["forecast"].to_numpy() == pytest.approx(
                members.groupby("ds")["forecast"].sum(), 1e-12
            )
    ordered = totals[["lo-95", "lo-80", "forecast", "hi-80", "hi-95"]].to_numpy()
    assert (np.diff(ordered) >= 0).all()
    assert (totals["q0.99"] >= totals["hi-95"]).all()


def test_what_sells_nothing_gets_no_share_and_a_new_item_keeps_its_own_forecast(mixed):
    _, tournament, reconciliation = mixed
    assert (reconciliation.tournament.point[0] == 0).all()
    assert reconciliation.tournament.point[1].max() < 5
    assert (reconciliation.tournament.point[2] == tournament.distribution.mean[2]).all()


def test_every_method_is_scored_at_every_level_and_one_is_named(mixed):
    methods, accuracy = mixed[2].methods, mixed[2].accuracy
    assert len(methods) == len(METHODS) * (len(LEVELS) + 2)
    assert set(methods["method"][methods["chosen"]]) == {mixed[2].method}
    by_level = accuracy.groupby("level")[["y", "error"]].sum()
    assert np.ptp(by_level.to_numpy(), axis=0) == pytest.approx(0, abs=1e-6)


def test_the_backtest_chooses_bottom_up_when_the_groups_forecast_badly():
    class PoorAtSums:
        def forecast(self, y, h):
            return {"mean": np.full(h, y.mean() * (1.3 if y.mean() > 150 else 1))}

    panel = crossed(np.random.default_rng(0).normal(100, 10, (12, 36)))
    settings, own = ForecastSettings(horizon=3, groups=["region"]), [PoorAtSums()]
    tournament = hold(panel, horizon=3, own_models=own)
    assert (
        reconcile_forecasts(panel, tournament, settings, local_runner(), own_models=own).method == "bottom_up"
    )


def test_a_planned_promotion_of_one_item_is_not_reconciled_away():
    random = np.random.default_rng(0)
    promoted = (random.random((12, 50)) < 0.15) & (np.arange(50) < 24)  # none that the backtest could see
    promoted[0, 48] = True
    demand = 100 * np.where(promoted, 4, 1)
    panel = crossed((demand * random.normal(1, 0.05, demand.shape))[:, :48])
    panel = replace(panel, drivers=(Driver("promo", "flag", promoted.astype(np.float32)),))
    tournament, reconciliation = reconciled(panel, groups=["region"], horizon=2, models=["RecentMean"])
    assert reconciliation.method != "bottom_up"
    assert tournament.point[0, 0] > 350
    assert reconciliation.tournament.point == pytest.approx(tournament.point, rel=0.03)


def test_a_small_lead_on_little_evidence_does_not_change_the_method():
    errors = np.array([0.985, 1.1, 1.1, 1.0])
    assert [choose_method(errors, periods) for periods in (0, 2, 24)] == ["mint_shrink"] * 2 + ["bottom_up"]


@pytest.mark.parametrize("common", [0, 0.3, 0.9])
def test_a_totals_interval_is_as_wide_as_its_members_dependence_makes_it(common):
    random = np.random.default_rng(1)
    noise = common**0.5 * random.standard_normal(60) + (1 - common) ** 0.5 * random.standard_normal((40, 60))
    panel = crossed(100 + 20 * noise)
    tournament, reconciliation = reconciled(panel, models=["HistoricAverage"], horizon=2)
    total = table(panel, reconciliation).iloc[0]
    true_width = 2 * 1.2816 * 20 * np.sqrt(40 * (1 - common) + 40**2 * common)
    assert total["hi-80"] - total["lo-80"] == pytest.approx(true_width, rel=0.3)
    assert reconciliation.tournament is tournament
    assert total["forecast"] == pytest.approx(tournament.distribution.mean[:, 0].sum())


def test_a_total_is_no_surer_than_a_member_that_was_just_launched():
    values = np.random.default_rng(0).normal(1000, 10, (4, 24))
    values[0, :-1] = np.nan
    panel = crossed(values)
    tournament, reconciliation = reconciled(panel, models=["RecentMean"], horizon=1)
    total, new = table(panel, reconciliation).iloc[0], tournament.forecasts.iloc[0]
    assert total["hi-95"] - total["lo-95"] > 0.8 * (new["hi-95"] - new["lo-95"])


def test_a_totals_interval_follows_what_overrides_leave_of_it():
    random = np.random.default_rng(0)
    panel = crossed(np.vstack([random.normal(1000, 300, (1, 48)), random.normal(1000, 20, (5, 48))]))
    _, reconciliation = reconciled(panel, models=["HistoricAverage"])
    items = reconciliation.tournament.distribution
    kept = np.ones((6, 6))
    kept[0, 1:], kept[:, 2], kept[2:, 3] = 0, 0, 0
    totals = table(panel, reconciliation, items.with_point(items.point * kept))
    width = totals["hi-80"] - totals["lo-80"]
    assert width[1] < width[0] / 3  # the one uncertain item has gone, with a sixth of the volume
    assert totals["hi-95"][2] == 0
    assert totals["hi-80"][3] == pytest.approx(items.quantile(0.9)[1, 3])
