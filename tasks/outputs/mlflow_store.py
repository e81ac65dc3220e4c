"""Where MLflow's records are: on the user's own server, or in the workspace."""

import os
import sqlite3
from contextlib import closing
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from sqlalchemy import URL, NullPool, create_engine, event

from previsa.tasks.execution.children import Child
from previsa.tasks.execution.servers import LOOPBACK, listen, served_at
from previsa.tasks.execution.telemetry import turn_off_telemetry
from previsa.tasks.storage.atomic import staged
from previsa.tasks.storage.workspace import Workspace

if TYPE_CHECKING:
    from mlflow import MlflowClient

_DATABASES = ("sqlite", "postgresql", "mysql", "mssql")
_ARTIFACTS = "mlflow-artifacts"
# MLflow stores absolute locations in these columns.
_LOCATIONS = [
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
]


def own_tracking_uri() -> str | None:
    return os.environ.get("MLFLOW_TRACKING_URI") or None


def tracking_uri(workspace: Workspace) -> str:
    return own_tracking_uri() or str(URL.create("sqlite", database=str(workspace.root / "mlflow.db")))


def artifact_location(workspace: Workspace) -> str | None:
    """None where a server decides. A bare database would put artifacts in ./mlruns."""
    return (workspace.root / _ARTIFACTS).as_uri() if _is_database(tracking_uri(workspace)) else None


def ui_address(workspace: Workspace) -> str | None:
    if uri := own_tracking_uri():
        parts = urlsplit(uri)
        address = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path.rstrip('/')}"
        return address if parts.scheme in ("http", "https") else None
    served = served_at(workspace)
    return served.mlflow_ui if served else None


def connect(workspace: Workspace) -> "MlflowClient":
    turn_off_telemetry()
    # By default MLflow tries a server that is down for several minutes.
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "2")
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR", "1")
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_TIMEOUT", "30")
    from mlflow import MlflowClient

    uri = tracking_uri(workspace)
    if not own_tracking_uri():
        _create_database(workspace)
        _follow_move(workspace)
    elif _is_database(uri) and not uri.startswith("sqlite"):
        create_engine(uri, poolclass=NullPool).connect().close()
    return MlflowClient(uri, os.environ.get("MLFLOW_REGISTRY_URI") or uri)


def start_ui(workspace: Workspace, port: int) -> Child:
    """Always on loopback: MLflow asks for no login."""
    listen(LOOPBACK, port, "--mlflow-port").close()
    _create_database(workspace)
    _follow_move(workspace)
    # With MLflow's defaults this would be 16 processes and 2.5 GB.
    command = ["mlflow", "server", "--host", LOOPBACK, "--port", str(port), "--workers", "1"]
    command += ["--backend-store-uri", tracking_uri(workspace), "--no-serve-artifacts"]
    command += ["--default-artifact-root", (workspace.root / _ARTIFACTS).as_uri()]
    environment = os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    return Child("MLflow's UI", command, environment, workspace.prefect_home / "mlflow-ui.log")


def _is_database(uri: str) -> bool:
    return urlsplit(uri).scheme.partition("+")[0] in _DATABASES


def _create_database(workspace: Workspace) -> None:
    """MLflow cannot open a database whose first migration was interrupted, so it is built aside."""
    if (workspace.root / "mlflow.db").exists():
        return
    from mlflow.store.db.utils import _initialize_tables

    with staged(workspace.root / "mlflow.db") as draft:
        engine = create_engine(URL.create("sqlite", database=str(draft)))
        event.listen(engine, "connect", lambda connection, _: connection.execute("PRAGMA synchronous = OFF"))
        _initialize_tables(engine)
        engine.dispose()


def _follow_move(workspace: Workspace) -> None:
    """Points the stored locations at this folder, if the workspace was moved or copied."""
    here = (workspace.root / _ARTIFACTS).as_uri()
    with closing(sqlite3.connect(workspace.root / "mlflow.db", timeout=30)) as database, database:
        query = "SELECT DISTINCT artifact_location FROM experiments WHERE artifact_location LIKE ?"
        stale = {row[0] for row in database.execute(query, [f"file:%/{_ARTIFACTS}"])} - {here}
        for old in stale:
            for table, column in _LOCATIONS:
                database.execute(f"UPDATE {table} SET {column} = replace({column}, ?, ?)", [old, here])
