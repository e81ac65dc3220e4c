"""New products, from the planner's file to the published tables."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.runs import _publish

from previsa import DataError, Settings
from previsa.models.overrides.launch_list import launch_table
from previsa.models.panel import Panel
from previsa.models.panel.periods import MONTHLY
from previsa.tasks.gate import check_output
from previsa.tasks.override import read_plans
from previsa.tasks.planning.new_products import with_launches
from previsa.tasks.planning.plans import Plans
from previsa.tasks.storage.history import History
from previsa.tasks.storage.output import Output
from previsa.tasks.storage.workspace import locked_workspace

MONTHS = pd.date_range("2020-01", periods=72, freq="MS")
SEASON = 1 + 0.4 * np.sin(2 * np.pi * np.arange(72) / 12)
HEADER = "sku,launch,like,share\n"


def history_to(last="2023-12", **others):
    """Family F1 has A and B, which are seasonal, and F2 has C and D. `others` start in January 2024."""
    noise = np.random.default_rng(0).normal(1, 0.03, (4, 72))
    values = dict(zip("ABCD", noise * [1000 * SEASON, 600 * SEASON, [200] * 72, [100] * 72], strict=True))
    values |= {name: np.r_[[np.nan] * 48, sold, [0] * (24 - len(sold))] for name, sold in others.items()}
    ids = np.array(sorted(values), object)
    family = np.array([{"A": "F1", "B": "F1", "C": "F2", "D": "F2"}.get(name, "") for name in ids], object)
    sales = np.round([values[name] for name in ids])
    panel = Panel(ids, MONTHS, sales, MONTHLY, attributes={"sku": ids, "family": family}).until(
        pd.Timestamp(last)
    )
    tables = {"sales": panel.to_frame(), "validation": pd.DataFrame({"source": "sales.csv", "count": [0]})}
    return History(panel, pd.DataFrame({"unique_id": panel.ids} | panel.attributes), ["sku"], Output(tables))


def settings_with(files, **given):
    for name, text in files.items():
        Path(f"{name}.csv").write_text(text)
    paths = {name: f"{name}.csv" for name in files}
    return Settings(workspace="w", horizon=6, models=["SeasonalNaive", "RecentMean"], **paths | given)


def run(history, groups=(), **files):
    settings = settings_with(files, groups=list(groups))
    with locked_workspace(settings.workspace) as workspace:
        previous = workspace.current()
        made = _publish(history, read_plans.fn(history, previous, settings), previous, workspace, settings)
    check_output.fn(Output({name: made.table(name) for name in made.table_names}), history.panel, settings)
    return made


def plans_of(previous=None, **files):
    return read_plans.fn(history_to(), previous, settings_with(files))


def rows(made, table, name="N"):
    return made.table(table).query("unique_id == @name")


def warnings(made):
    return "\n".join(made.manifest["warnings"])


def test_a_new_product_is_in_every_table_and_is_nothing_before_its_launch():
    items = "sku,lead_time,review_period,on_hand\n" + "".join(f"{name},2,1,0\n" for name in "ABCDN")
    made = run(history_to(), ["family"], overrides=HEADER + "N,2024-03-01,A,50%\n", items=items)
    new = rows(made, "forecasts")
    assert (new[["forecast", "mean", "hi-95"]][:2] == 0).all(axis=None)
    assert new["forecast"][2:].tolist() == pytest.approx(500 * SEASON[50:54], rel=0.1)
    assert (new["lo-80"] < 0.6 * new["forecast"])[2:].all() and (new["hi-80"] > 1.5 * new["forecast"])[
        2:
    ].all()
    assert set(zip(new["model"], new["reason"], strict=True)) == {("Launch", "new product, like 50% of A")}
    members = made.table("forecasts").query("unique_id in ['A', 'B', 'N']").groupby("ds")["mean"].sum()
    assert made.table("totals").query("group == 'F1'")["forecast"].tolist() == pytest.approx(members.tolist())
    assert (rows(made, "decisions")["quantity"] > new["forecast"]).tolist() == [False] * 2 + [True] * 4
    (order,) = rows(made, "orders").itertuples()
    assert new["forecast"].iloc[2] < order.order_now < 3 * new["forecast"].iloc[2]
    assert (order.flag, warnings(made)) == ("", "")
    assert rows(made, "sales").empty


def test_it_is_kept_from_run_to_run_and_its_sales_take_over_without_an_alarm():
    sold = {"N": 750 * SEASON[48:]}
    run(history_to(), overrides=HEADER + "N,2024-01-01,A,0.5\n")
    made = run(history_to("2024-04", **sold))
    assert rows(made, "launches")[["status", "level"]].to_numpy().tolist() == [
        ["selling", pytest.approx(1.5, rel=0.1)]
    ]
    assert rows(made, "forecasts")["forecast"].tolist() == pytest.approx(750 * SEASON[52:58], rel=0.12)
    assert len(rows(made, "signals")) and rows(made, "alarms").empty and warnings(made) == ""
    assert rows(made, "series")["family"].item() == "F1"


def test_launches_that_dwarf_the_past_pass_the_gate_and_survive_an_export():
    listed = "sku,launch,like,share,ds,forecast\nN,2024-01-16,F1,900%,,\nM,2024-02-01,N,,,\nM,,,,2024-04,5\n"
    made = run(history_to(), overrides=listed)
    planned = 9 * 800 * SEASON[48:54]
    assert rows(made, "forecasts")["forecast"].tolist() == pytest.approx(
        planned * [16 / 31, 1, 1, 1, 1, 1], rel=0.1
    )
    assert rows(made, "forecasts", "M")["forecast"][:4].tolist() == pytest.approx(
        [0, *planned[1:3], 5], rel=0.1
    )
    again = plans_of(made, overrides=made.table("overrides").to_csv(index=False))
    pd.testing.assert_frame_equal(again.launches, plans_of(made).launches)
    withdrawn = plans_of(made, overrides="sku,ds,forecast\n")
    assert withdrawn.launches.empty and "New products are withdrawn" in withdrawn.warnings[0]


def test_the_items_file_may_name_it_and_its_group_and_a_late_one_is_named():
    items = "sku,brand,launch_date,like\nA,,2001-01-01,\nC,X,,\nD,X,,\nN,,2023-11-01,X\nO,,2023-01-01,C\n"
    made = run(history_to(), items=items)
    assert rows(made, "forecasts")["forecast"].tolist() == pytest.approx([150] * 6, rel=0.1)
    assert rows(made, "forecasts", "O")["hi-95"].max() == 0
    assert made.table("launches")["like"].tolist() == ["[brand=X]", "C"]
    assert 'taken to start now: "N"' in warnings(made) and 'forecast at zero: "O"' in warnings(made)


def test_a_like_that_has_gone_since_stops_no_run():
    launches = launch_table(pd.DataFrame({"unique_id": ["N"], "launch": MONTHS[50], "like": "E", "share": 1}))
    plans = with_launches(Plans(launches=launches), history_to(), None, Settings())
    assert '"N" is like "E", which is neither an item nor a group' in plans.warnings[0]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("N,2024-03-01,F11,", 'neither an item nor a group. Did you mean "F1"'),
        ("N,2024-03-01,family=F3,", "which is no group"),
        ("N,2024-03-01,[colour=red],", 'no column is called "colour"'),
        ("N,2024-03-01,M,\nM,2024-03-01,N,", "in a circle"),
        ("N,2024-03-01,N,", "like itself"),
        ("N,2024-03-01,A,0", "above zero"),
        ("N,2024-03-01,A,-20%", "above zero"),
        ("N,2024-03-01,A,60", "as 0.6 or 60%"),
        ("N,2024-03-01,A,half", "must be a number"),
        ("N,soon,A,", "must be a date"),
        ("N,,A,", "needs launch"),
        ("N,2024-03-01,,", "needs like"),
        ("N,2024-03-01,A,\nN,2024-03-01,B,", "more than one"),
        ("[family=F1],2024-03-01,A,", "not a group"),
    ],
)
def test_a_bad_row_is_refused(text, said):
    with pytest.raises(DataError, match="Nothing was stored") as refusal:
        plans_of(overrides=f"{HEADER}{text}\n")
    assert said in str(refusal.value)


def test_a_successor_takes_no_like():
    with pytest.raises(DataError, match="takes no like"):
        plans_of(overrides="sku,launch,like,successor\nN,2024-03-01,A,\nB,,,N\n")


def test_a_small_share_of_a_group_may_have_been_meant_of_its_total():
    (warning,) = plans_of(overrides=HEADER + "N,2024-03-01,F1,5%\n").warnings
    assert "its average item" in warning
