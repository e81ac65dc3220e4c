"""What follows a run everywhere: MLflow, a SQL database, rollback, pruning and a moved workspace."""

import io
import json
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import sqlalchemy as sa
from support.postgres import PASSWORD, postgres_server
from support.sales import seasonal_sales
from support.serving import ask_prefect

from previsa.errors import DataError
from previsa.settings import Settings
from previsa.tasks.storage.workspace import Workspace

SALES = seasonal_sales(series=3, months=31)
QUICK = {"horizon": 3, "preset": "fast", "jobs": 1}
FLAGS = [part for name, value in QUICK.items() for part in (f"--{name}", value)]
ROOT = Path("previsa-data")


@pytest.fixture(scope="module")
def three_runs(prefect_api, tmp_path_factory):
    from previsa.flows import replay_flow

    folder = tmp_path_factory.mktemp("three-runs")
    SALES[SALES["ds"] < SALES["ds"].max()].to_csv(folder / "sales.csv", index=False)
    replay_flow(str(folder / "sales.csv"), 2, Settings(workspace=folder / "first", **QUICK))
    # Every test below therefore works on a workspace that has moved.
    return (folder / "first").rename(folder / "moved")


@pytest.fixture
def workspace(three_runs):
    shutil.copytree(three_runs, ROOT, symlinks=True)
    SALES[SALES["ds"] == SALES["ds"].max()].to_csv("july.csv", index=False)
    return Workspace.open(ROOT)


@pytest.fixture(scope="module")
def postgres():
    with postgres_server() as url:
        yield url


def mlflow_client():
    from mlflow import MlflowClient

    uri = f"sqlite:///{ROOT.resolve()}/mlflow.db"
    return MlflowClient(uri, uri)


def champion():
    return mlflow_client().get_model_version_by_alias("previsa", "champion").tags["previsa.run"]


def logged_runs():
    client = mlflow_client()
    experiment = client.get_experiment_by_name("previsa").experiment_id
    return sorted(client.search_runs([experiment]), key=lambda run: run.info.run_name)


def test_each_run_is_logged_once_with_the_history_of_realised_accuracy(workspace):
    logged = logged_runs()
    assert [run.info.run_name for run in logged] == ["r0001 (2022-04)", "r0002 (2022-05)", "r0003 (2022-06)"]
    assert logged[-1].data.params["fingerprint"] == workspace.run().manifest["fingerprint"]
    assert logged[-1].data.params["horizon"] == "3"
    scored = workspace.run().table("accuracy").query("step == 1")
    wape = (scored["y"] - scored["forecast"]).abs().groupby(scored["ds"]).sum() / scored.groupby("ds")[
        "y"
    ].sum()
    history = mlflow_client().get_metric_history(logged[-1].info.run_id, "realised/wape")
    assert {point.step: point.value for point in history} == pytest.approx(dict(enumerate(wape, 1)))
    assert champion() == "r0003"


def test_the_champion_follows_a_rollback_and_gives_its_forecasts_in_a_fresh_process(workspace, previsa_cli):
    assert previsa_cli("rollback", "r0002")[0] == 0
    assert [line.split()[0] for line in previsa_cli("runs")[1].splitlines() if "current" in line] == ["r0002"]
    assert (ROOT / "report.html").resolve() == workspace.run("r0002").path / "report.html"
    load = (
        "import sys, mlflow, pandas as pd; sys.modules['previsa'] = None\n"
        "model = mlflow.pyfunc.load_model('models:/previsa@champion')\n"
        "assert len(model.predict(pd.DataFrame({'unique_id': ['S001']}))) == 3\n"
        "sys.stdout.buffer.write(model.predict(pd.DataFrame()).to_parquet())"
    )
    environment = os.environ | {"MLFLOW_TRACKING_URI": f"sqlite:///{ROOT}/mlflow.db"}
    loaded = subprocess.run([sys.executable, "-c", load], env=environment, stdout=subprocess.PIPE, check=True)
    pd.testing.assert_frame_equal(
        pd.read_parquet(io.BytesIO(loaded.stdout)),
        workspace.run("r0002").table("forecasts"),
        check_exact=True,
    )
    status, _, err = previsa_cli("rollback", "r0009")
    assert (status, "no run r0009" in err, workspace.current_id()) == (2, True, "r0002")


def test_with_mlflow_down_a_run_is_published_and_logged_later_and_only_then_pruned(
    workspace, previsa_cli, monkeypatch
):
    with socket.socket() as silent, monkeypatch.context() as patch:
        silent.bind(("127.0.0.1", 0))
        patch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{silent.getsockname()[1]}")
        status, _, err = previsa_cli("run", "july.csv", "--keep-runs", 1, *FLAGS)
    assert (status, "Warning: MLflow was not updated" in err, "Traceback" in err) == (0, True, False)
    assert (workspace.current_id(), champion(), len(workspace.runs())) == ("r0004", "r0003", 4)
    unpruned = {name: workspace.run().table(name) for name in ("forecasts", "accuracy", "signals")}

    assert previsa_cli("run", "--keep-runs", 1, *FLAGS)[0] == 0
    assert [run.data.tags["previsa.run"] for run in logged_runs()] == [f"r000{n}" for n in range(1, 6)]
    assert (champion(), [run.id for run in workspace.runs()]) == ("r0005", ["r0005"])

    assert previsa_cli("run", "--keep-runs", 1, *FLAGS)[0] == 0
    for name, table in unpruned.items():
        pd.testing.assert_frame_equal(workspace.run().table(name), table, obj=name)


def test_a_run_that_meets_a_full_disk_is_finished_by_the_next_from_its_batches(
    workspace, previsa_cli, monkeypatch
):
    shutil.copytree(ROOT, "undisturbed", symlinks=True)
    assert previsa_cli("run", "july.csv", "--workspace", "undisturbed", *FLAGS)[0] == 0
    with monkeypatch.context() as patch:
        patch.setattr("previsa.tasks.publish.write_report", lambda run: Path("/dev/full").write_text("x"))
        status, _, err = previsa_cli("run", "july.csv", *FLAGS)
    assert (status, "is full" in err, "Traceback" in err) == (1, True, False)
    assert [run.id for run in workspace.runs()] == ["r0001", "r0002", "r0003"]

    status, _, err = previsa_cli("run", "july.csv", *FLAGS)
    assert (status, "reusing" in err, workspace.checkpoints.exists()) == (0, True, False)
    expected = Workspace.open(Path("undisturbed")).run()
    for name in expected.table_names:
        pd.testing.assert_frame_equal(workspace.run().table(name), expected.table(name), check_exact=True)


def test_sql_gets_all_tables_or_none_and_its_password_is_stored_nowhere(
    workspace, previsa_cli, postgres, prefect_api
):
    engine = sa.create_engine(postgres, poolclass=sa.NullPool)

    def in_database(run):
        assert pd.read_sql_table("previsa_run", engine)["id"].tolist() == [run.id]
        for name in run.table_names:
            stored, table = pd.read_sql_table(f"previsa_{name}", engine), run.table(name)
            assert as_text(stored[table.columns]) == as_text(table), name

    def as_text(table):
        return sorted(table.to_csv(index=False).splitlines())

    status, out, err = previsa_cli("run", "july.csv", "--publish-to", postgres, *FLAGS)
    assert status == 0, err
    in_database(workspace.run("r0004"))

    with engine.begin() as connection:
        connection.exec_driver_sql("CREATE VIEW mine AS SELECT unique_id FROM previsa_forecasts")
        connection.exec_driver_sql("ALTER TABLE previsa_sales ADD CONSTRAINT no CHECK (y < 0) NOT VALID")
    status, _, refusal = previsa_cli("rollback", "r0001", "--publish-to", postgres)
    assert (status, "keeps its old tables" in refusal) == (1, True)
    in_database(workspace.run("r0004"))

    with engine.begin() as connection:
        connection.exec_driver_sql("ALTER TABLE previsa_sales DROP CONSTRAINT no")
    assert previsa_cli("rollback", "r0001", "--publish-to", postgres)[0] == 0
    in_database(workspace.run("r0001"))
    assert len(pd.read_sql("SELECT * FROM mine", engine)) == 9

    assert PASSWORD not in out + err + refusal + prefect_records(prefect_api)
    assert not [path for path in ROOT.rglob("*") if path.is_file() and PASSWORD.encode() in path.read_bytes()]


def prefect_records(api):
    kinds = ("flow_runs", "task_runs", "logs", "artifacts")
    newest = {"flow_runs": "START_TIME_DESC", "task_runs": "END_TIME_DESC", "logs": "TIMESTAMP_DESC"}
    records = [
        ask_prefect(f"{api}/{kind}/filter", {"sort": newest.get(kind, "CREATED_DESC")}) for kind in kinds
    ]
    return json.dumps(records, ensure_ascii=False)


def test_the_flows_work_inside_a_users_own_flow(workspace, postgres, prefect_api):
    from prefect import flow

    from previsa.flows import forecast_flow

    pd.read_csv("july.csv").to_sql("july", sa.create_engine(postgres, poolclass=sa.NullPool), index=False)
    Path("bad.csv").write_text("unique_id,ds,y\nS000,2022-07-01,many\n")

    @flow
    def monthly_close():
        with pytest.raises(DataError, match="many"):
            forecast_flow(["bad.csv"], Settings(**QUICK))
        settings = Settings(query="SELECT * FROM july", **QUICK)
        return forecast_flow.with_options(flow_run_name="mine")([postgres], settings).table("forecasts")

    assert monthly_close()["ds"].min() == pd.Timestamp("2022-08-01")
    records = prefect_records(prefect_api)
    assert "SELECT * FROM july" in records
    assert PASSWORD not in records
    assert not [path for path in ROOT.rglob("*") if path.is_file() and PASSWORD.encode() in path.read_bytes()]
