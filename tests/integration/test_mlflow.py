"""MLflow when it is upgraded, refuses or fills up, on the stored workspace and a real database."""

import json
import logging
import shutil
import sqlite3
import tarfile
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pandas as pd
import pytest
from mlflow import MlflowClient, pyfunc
from support import stored_workspace
from support.databases import old_mlflow_database

from previsa.console import log
from previsa.settings import Settings
from previsa.tasks import publish
from previsa.tasks.outputs import mlflow_store
from previsa.tasks.outputs.mlflow_log import update_mlflow
from previsa.tasks.storage.workspace import locked_workspace


@pytest.fixture(scope="module")
def empty_database(tmp_path_factory):
    mlflow_store.migrate(path := tmp_path_factory.mktemp("mlflow") / "mlflow.db")
    return path


@pytest.fixture
def workspace(empty_database):
    with tarfile.open(stored_workspace.FOLDER / "format-1.tar.xz") as archive:
        archive.extractall(filter="data")
    shutil.copy(empty_database, "previsa-data")
    with locked_workspace(Path("previsa-data")) as workspace:
        yield workspace


@pytest.fixture
def warnings(monkeypatch):
    said, handler = [], logging.Handler(logging.WARNING)
    handler.emit = lambda record: said.append(record.getMessage())
    monkeypatch.setattr(log, "handlers", [handler])
    return said


def update(workspace, run=None, **settings):
    update_mlflow(workspace.run(run), workspace, Settings(**settings))
    return MlflowClient(mlflow_store.tracking_uri(workspace))


def logged(client, experiment="previsa"):
    found = client.search_runs([client.get_experiment_by_name(experiment).experiment_id], run_view_type=3)
    return sorted(found, key=lambda run: run.info.run_name)


def files(client, run, folder=None):
    return {Path(found.path).name for found in client.list_artifacts(run.info.run_id, folder)}


def sql(path, statement):
    with closing(sqlite3.connect(path)) as database, database:
        return database.execute(statement).fetchall()


def test_the_database_of_an_earlier_mlflow_is_backed_up_and_migrated(workspace, warnings):
    (path := workspace.mlflow_database.path).unlink()
    revision = old_mlflow_database(path)
    client = update(workspace)
    assert (warnings, len(logged(client)), workspace.is_pending("mlflow")) == ([], 2, False)
    assert client.get_experiment("7").name == "mine"
    (backup,) = workspace.root.glob("backups/*")
    assert sql(backup, "SELECT version_num FROM alembic_version") == [(revision,)]
    assert sql(backup, "SELECT name FROM experiments") == [("mine",)]


def test_the_database_of_a_later_mlflow_is_left_alone_and_old_runs_still_go(workspace, warnings, monkeypatch):
    sql(path := workspace.mlflow_database.path, "UPDATE alembic_version SET version_num = 'from-2031'")
    before = path.read_bytes()
    update_mlflow(workspace.run(), workspace, Settings())
    assert ("install that one again" in warnings[0], path.read_bytes() == before) == (True, True)
    monkeypatch.setattr(publish, "_RUNS_THAT_WAIT_FOR_MLFLOW", 0)
    publish.prune.fn(workspace, Settings(keep_runs=1))
    assert [run.id for run in workspace.runs()] == ["r0002"]


class Refusing(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(403)
        self.end_headers()
        self.wfile.write(json.dumps({"error_code": "PERMISSION_DENIED", "message": "Not yours"}).encode())


def test_a_registry_that_refuses_costs_no_second_upload(workspace, warnings, monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Refusing) as registry, monkeypatch.context() as patch:
        threading.Thread(target=registry.serve_forever, daemon=True).start()
        patch.setenv("MLFLOW_REGISTRY_URI", f"http://127.0.0.1:{registry.server_port}")
        update(workspace)
        monkeypatch.setattr("previsa.tasks.outputs.mlflow_log.upload_files", None)
        update(workspace)
        registry.shutdown()
    assert ["The run is logged" in warning and "Not yours" in warning for warning in warnings] == [True, True]
    assert not workspace.is_pending("mlflow") and not workspace.is_pending("registry")
    client = update(workspace)
    assert [run.info.status for run in logged(client)] == ["FINISHED"] * 2
    assert client.get_model_version_by_alias("previsa", "champion").version == 2


def test_an_interrupted_upload_goes_on_where_it_stopped(workspace, monkeypatch):
    sent, send = [], MlflowClient.log_artifact

    def flaky(client, run_id, path, folder):
        sent.append((run_id, folder, Path(path).name))
        if len(sent) == 12:
            raise ConnectionError
        send(client, run_id, path, folder)

    monkeypatch.setattr(MlflowClient, "log_artifact", flaky)
    monkeypatch.setattr("previsa.tasks.outputs.mlflow_files._link", lambda *_: False)
    update(workspace)
    assert workspace.is_pending("mlflow")
    client = update(workspace)
    assert [run.info.status for run in logged(client)] == ["FINISHED"] * 2
    assert [file for file in set(sent) if sent.count(file) > 1] == [sent[11]]
    assert len(client.get_metric_history(logged(client)[0].info.run_id, "series")) == 1


def test_databricks_names_a_registry_of_its_own_and_the_signature(workspace, empty_database, monkeypatch):
    registry = f"sqlite:///{Path(shutil.copy(empty_database, 'registry.db')).resolve()}"
    monkeypatch.setenv("MLFLOW_REGISTRY_URI", registry)
    client = update(workspace, mlflow_experiment="/Shared/Sales 2024", mlflow_model="main.sales.forecasts")
    assert len(logged(client, "/Shared/Sales 2024")) == 2
    assert sql("registry.db", "SELECT name FROM registered_models") == [("main.sales.forecasts",)]
    assert sql(workspace.mlflow_database.path, "SELECT name FROM registered_models") == []

    model = pyfunc.load_model(client.get_model_version_by_alias("main.sales.forecasts", "champion").source)
    forecasts = workspace.run().table("forecasts")
    assert model.metadata.get_input_schema().input_names() == ["unique_id", "ds"]
    assert model.metadata.get_output_schema().input_names() == list(forecasts.columns)
    pd.testing.assert_frame_equal(model.predict(pd.DataFrame()), forecasts)
    assert len(model.predict(pd.DataFrame({"ds": ["2022-08-01"]}))) == 3
    assert len(model.predict(pd.DataFrame({"unique_id": pd.Categorical(["S001"])}))) == 3


def test_copies_take_no_space_and_leave_out_what_is_large(workspace):
    client = update(workspace, mlflow_megabytes=0.03)
    run, tables = logged(client)[-1], workspace.run().table_names
    copied = {name.removesuffix(".parquet") for name in files(client, run, "tables")}
    assert copied and copied | set(run.data.tags["previsa.not_copied"].split(", ")) == {*tables, "report"}
    assert sum(workspace.run().table_path(name).stat().st_size for name in copied) <= 30_000
    assert min(path.stat().st_nlink for path in workspace.root.glob("mlflow-artifacts/**/*.parquet")) > 1


def test_old_copies_are_pruned_unless_an_alias_holds_them_and_a_rollback_brings_one_back(workspace):
    client = update(workspace)
    old, current = logged(client)
    client.log_text(old.info.run_id, "mine", "notes.txt")
    client.set_registered_model_alias("previsa", "audited", "1")
    update(workspace, keep_mlflow_copies=1)
    assert "tables" in files(client, old)

    client.delete_registered_model_alias("previsa", "audited")
    update(workspace, keep_mlflow_copies=1)
    assert (files(client, old), "model" in files(client, current)) == ({"notes.txt", "run.json"}, True)
    assert [version.run_id for version in client.search_model_versions()] == [current.info.run_id]
    assert logged(client)[0].data.metrics == old.data.metrics

    update(workspace, "r0001", keep_mlflow_copies=1)
    champion = pyfunc.load_model(client.get_model_version_by_alias("previsa", "champion").source)
    pd.testing.assert_frame_equal(champion.predict(pd.DataFrame()), workspace.run("r0001").table("forecasts"))
