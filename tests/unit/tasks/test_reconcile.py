from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.runs import publish_runs
from support.sales import seasonal_sales
from support.tournaments import hold

from previsa import DataError, SettingsError
from previsa.models.evaluation.abc import abc_classes
from previsa.models.overrides.adjustments import apply_overrides, override_table
from previsa.models.overrides.spreading import refuse_conflicts, spread_overrides
from previsa.models.panel import Panel
from previsa.models.panel.periods import MONTHLY
from previsa.tasks.outputs.summary import show_run
from previsa.tasks.planning.plans import ATTRIBUTE

SALES = seasonal_sales(series=6, months=24)
IDS, FAMILIES = SALES["unique_id"].unique(), ["F1"] * 3 + ["F2"] * 3
JANUARY, MARCH = pd.Timestamp("2022-01-01"), pd.Timestamp("2022-03-01")
PANEL = replace(Panel.from_frame(SALES, MONTHLY), attributes={"family": np.array(FAMILIES, object)})
F1 = "[family=F1]"


def items(families=FAMILIES, **columns):
    return pd.DataFrame({"unique_id": IDS, f"{ATTRIBUTE}Family": families, **columns})


def rows(*overrides):
    return override_table(
        pd.DataFrame([{"unique_id": name, "ds": MARCH} | cells for name, cells in overrides])
    )


def publish(root, **given):
    return publish_runs(root, SALES, **{"groups": ["family"], "items": items(), "horizon": 3} | given)[-1]


def wide(run, table, column="forecast"):
    return run.table(table).pivot(
        index="group" if table == "totals" else "unique_id", columns="ds", values=column
    )


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return publish(tmp_path_factory.mktemp("plain"), items=items(unit_value=[1, 1, 1, 100, 100, np.nan]))


def test_groups_come_from_the_items_file_and_add_up_in_units_and_money(plain):
    forecasts, totals, values = (
        wide(plain, "forecasts"),
        wide(plain, "totals"),
        wide(plain, "totals", "value"),
    )
    assert totals.loc["F1"].to_numpy() == pytest.approx(forecasts[:3].sum())
    assert totals.loc["total"].to_numpy() == pytest.approx(forecasts.sum())
    assert values.loc["F2"].to_numpy() == pytest.approx(100 * forecasts[3:5].sum())
    assert any("no unit_value" in text and "S005" in text for text in plain.manifest["warnings"])
    said = []
    show_run(plain, said.append)
    assert f"reconciled by {plain.table('totals')['method'][0]}: a value of" in said[0]
    assert said[0].index("family F2") < said[0].index("family F1")


def test_a_groups_override_is_met_around_a_members_own(plain, tmp_path):
    overrides = rows(
        (F1, {"change": 0.1, "reason": "fair"}), ("S000", {"forecast": 5}), ("[total]", {"forecast": 9000})
    )
    run = publish(tmp_path, overrides=overrides)
    totals, moved = wide(run, "totals")[MARCH], wide(run, "forecasts") / wide(plain, "forecasts")
    assert totals["F1"] == pytest.approx(1.1 * wide(plain, "totals")[MARCH]["F1"])
    assert totals["total"] == pytest.approx(9000) == wide(run, "forecasts")[MARCH].sum()
    assert wide(run, "forecasts")[MARCH]["S000"] == 5
    assert moved[MARCH]["S001"] == pytest.approx(moved[MARCH]["S002"])
    assert (moved[JANUARY] == 1).all()
    assert list(wide(run, "forecasts", "reason")[MARCH][1:4]) == ["fair", "fair", "override of [total]"]


def test_a_successor_keeps_the_total_whole_and_takes_the_demand_to_its_own_family(plain, tmp_path):
    listed = pd.concat([items(), pd.DataFrame({"unique_id": ["NEW"], f"{ATTRIBUTE}Family": ["F2"]})])
    end = {"ds": pd.NaT, "phase_out": pd.Timestamp("2022-02-15"), "successor": "NEW"}
    run = publish(tmp_path, items=listed, overrides=rows(("S000", end)))
    totals, forecasts = wide(run, "totals"), wide(run, "forecasts")
    assert totals.loc["total"].to_numpy() == pytest.approx(wide(run, "totals", "statistical").loc["total"])
    assert totals.loc["total"].to_numpy() == pytest.approx(wide(plain, "totals").loc["total"], rel=0.01)
    assert totals[MARCH]["F2"] == pytest.approx(forecasts[MARCH][["NEW", *IDS[3:]]].sum())
    assert forecasts[JANUARY]["NEW"] == forecasts[MARCH]["S000"] == 0


def test_an_item_that_changes_family_or_has_none_is_reported_and_published_totals_are_scored(tmp_path):
    publish_runs(tmp_path, SALES[SALES["ds"] < "2021-12"], groups=["family"], items=items(), horizon=3)
    run = publish(tmp_path, items=items(["F2", "F1", "F1", "F2", "F2", ""]))
    warnings = "\n".join(run.manifest["warnings"])
    assert '"S000" from F1 to F2' in warnings
    assert 'no family are in the group "(none)": "S005"' in warnings
    assert wide(run, "totals").drop("total").sum().to_numpy() == pytest.approx(
        wide(run, "totals").loc["total"]
    )
    scored, levels = run.table("accuracy"), run.table("level_accuracy").set_index(["basis", "level"])
    errors = (scored["y"] - scored["mean"]) / scored["y"].sum()
    assert levels.loc[("published", "total"), "wape"] == pytest.approx(abs(errors.sum()))
    assert levels.loc[("published", "unique_id"), "wape"] == pytest.approx(errors.abs().sum())


def test_an_unknown_level_is_refused(tmp_path):
    with pytest.raises(SettingsError, match='Cannot group by "brand"'):
        publish(tmp_path, groups=["brand"])


@pytest.fixture(scope="module")
def spread():
    """On a tournament that was not reconciled, whose means are not its forecasts."""
    values = PANEL.values.copy()
    values[1], values[2] = np.arange(24) % 5 == 0, np.random.default_rng(0).lognormal(4, 1, 24)
    panel = replace(PANEL, values=values)
    tournament = hold(panel, horizon=3, models=["Naive"])

    def outcome(overrides):
        return apply_overrides(panel, tournament, overrides, ()).distribution

    def run(overrides, new=True):
        numbers, warnings = spread_overrides(panel, overrides, overrides[: len(overrides) * new], outcome)
        return outcome(numbers).mean[:3, 2], warnings

    return run


@pytest.mark.parametrize("total", [0, 50, 5000])
def test_with_no_groups_an_override_sets_the_sum_of_the_means(spread, total):
    usual, _ = spread(override_table())
    assert spread(rows((F1, {"forecast": total})))[0] == pytest.approx(usual * total / usual.sum())


def test_a_conflict_is_refused_by_name_when_new_and_passed_over_when_time_brings_it(spread):
    overrides = rows((F1, {"change": -0.5}), ("S000", {"forecast": 5000}), ("S004", {"forecast": 1}))
    with pytest.raises(DataError, match=r'\[family=F1\] is to sell .* \(-50%\), but those of "S000" bring'):
        spread(overrides)
    means, warnings = spread(overrides, new=False)
    assert means[1:] == pytest.approx(spread(override_table())[0][1:])
    assert "was not applied" in warnings[0]


def test_numbers_that_conflict_are_refused_before_any_forecast():
    fine = rows(("[total]", {"forecast": 100}), (F1, {"forecast": 100}), ("S000", {"forecast": 100}))
    refuse_conflicts(PANEL, fine, fine)
    overrides = fine.assign(forecast=[100, 101, 100])
    with pytest.raises(DataError, match=r'\[total\] is to sell 100, but those of "\[family=F1\]", "S000"'):
        refuse_conflicts(PANEL, overrides, overrides)


def test_a_percentage_that_a_spreadsheet_made_a_number_is_refused_and_an_unknown_group_named(spread):
    with pytest.raises(DataError, match=r"stores \+10% as that number"):
        spread(rows((F1, {"forecast": 0.1})))
    warnings = spread(rows(("[family=F9]", {"forecast": 10}), ("[brand=F1]", {"forecast": 10})))[1]
    assert '"[brand=F1]", "[family=F9]"' in warnings[0]
    assert "not meant for one item" in spread(rows((F1, {"forecast": 50})))[1][0]


def test_abc_classes_rank_by_money_where_there_is_any():
    volumes = pd.Series({"screw": 9000, "engine": 10, "belt": 100})
    assert abc_classes(volumes).to_dict() == {"screw": "A", "engine": "C", "belt": "C"}
    values = pd.Series({"screw": 0.01, "engine": 5000, "belt": 100})
    assert abc_classes(volumes, values).to_dict() == {"screw": "C", "engine": "A", "belt": "B"}
