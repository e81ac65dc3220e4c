"""The commands, end to end, on real Prefect, MLflow and Great Expectations."""

import io
import time
from pathlib import Path

import pandas as pd
import pytest
from support.sales import COSMETICS, seasonal_sales
from support.serving import ask_prefect

from previsa.tasks.storage.workspace import Workspace

pytestmark = pytest.mark.usefixtures("prefect_api")


@pytest.fixture
def succeed(previsa_cli):
    def call(*arguments):
        status, out, err = previsa_cli(*arguments)
        assert status == 0, err
        return out

    return call


@pytest.fixture
def export(succeed):
    return lambda table, *flags: pd.read_csv(io.StringIO(succeed("export", table, *flags)))


def test_a_second_month_scores_the_first_run_and_moves_the_signals(succeed, export):
    sales = pd.read_csv(COSMETICS)
    sales[sales["month"] < "2007-07"].to_csv("history.csv", index=False)
    july = sales[sales["month"] == "2007-07-01"]
    july.to_csv("july.csv", index=False)

    assert "264 forecasts" in succeed("run", "history.csv", "--horizon", 6)
    first = export("forecasts")
    bounds = first[["lo-95", "lo-80", "forecast", "hi-80", "hi-95"]]
    assert (bounds >= 0).all().all()
    assert (bounds.diff(axis=1).iloc[:, 1:] >= 0).all().all()
    assert export("signals").empty

    succeed("run", "july.csv", "--horizon", 6)
    accuracy, signals = export("accuracy"), export("signals").query("level == 'series'")
    assert accuracy["y"].tolist() == july.sort_values("product")["quantity"].tolist()
    assert accuracy["forecast"].tolist() == first.query("ds == '2007-07-01'")["forecast"].tolist()
    brown = signals.query("signal == 'brown'").merge(accuracy, on=["unique_id", "ds"])
    assert len(brown) == 44
    assert ((brown["value"] > 0) == (brown["y"] > brown["forecast"])).all()
    pd.testing.assert_frame_equal(export("forecasts", "--run", "r0001"), first)
    assert "r0002" in succeed("runs")


def test_a_refused_file_exits_3_and_stores_nothing(previsa_cli):
    Path("sales.csv").write_text(COSMETICS.read_text().replace(",11107", ",111O7"))
    status, out, err = previsa_cli("run", "sales.csv")
    assert (status, out) == (3, "")
    assert all(part in err for part in ("sales.csv", "line 4", "111O7"))
    assert "Traceback" not in err
    assert not [path for folder in ("ledger", "runs") for path in Path("previsa-data", folder).rglob("*")]


def test_an_unknown_model_is_refused_before_anything_is_stored(previsa_cli):
    status, _, err = previsa_cli("run", COSMETICS, "--models", "AutoETZ")
    assert (status, '"AutoETS"' in err) == (2, True)
    assert not Path("previsa-data").exists()


def test_replay_gives_the_tables_of_real_runs_and_an_alarm_leads_to_a_tournament_and_an_event(
    succeed, export, prefect_api
):
    sales = seasonal_sales(series=5, months=34)
    months = sorted(sales["ds"].unique())
    sales.loc[(sales["unique_id"] == "S001") & (sales["ds"] == months[-1]), "y"] *= 3
    sales.to_csv("all.csv", index=False)
    flags = ["--horizon", 3, "--preset", "fast"]

    succeed("replay", "all.csv", "--last", 2, "--workspace", "replayed", *flags)
    for month in months[-3:]:
        sales[sales["ds"] <= month].to_csv("so-far.csv", index=False)
        succeed("run", "so-far.csv", *flags)

    real, replayed = Workspace.open(Path("previsa-data")).run(), Workspace.open(Path("replayed")).run()
    assert real.table_names == replayed.table_names
    for name in set(real.table_names) - {"loads", "validation"}:
        pd.testing.assert_frame_equal(real.table(name), replayed.table(name), obj=name)

    alarms = export("alarms").query("level == 'series'")
    assert alarms.iloc[0][["unique_id", "direction"]].tolist() == ["S001", "under"]
    selection = export("leaderboard").groupby("unique_id")["selection"].first()
    assert selection["S001"] == "tournament"
    assert set(selection.drop(alarms["unique_id"])) == {"refit"}
    assert any("S001" in line for event in alarm_events(prefect_api) for line in event["payload"]["top"])

    succeed("run", *flags)
    again = Workspace.open(Path("previsa-data")).run()
    for name in ("forecasts", "signals", "alarms", "accuracy", "decisions"):
        pd.testing.assert_frame_equal(again.table(name), real.table(name), obj=name)


def alarm_events(api):
    query = {
        "filter": {
            "event": {"name": ["previsa.alarms.raised"]},
            "resource": {"id": ["previsa.project.previsa"]},
        }
    }
    for _ in range(120):
        events = ask_prefect(f"{api}/events/filter", query)["events"]
        if any(event["payload"]["run"] == "r0003" for event in events):
            return events
        time.sleep(0.5)
    return []
