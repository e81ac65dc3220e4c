"""Where MLflow's records are: on the user's own server, or in the workspace."""

import os
import re
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from sqlalchemy import URL, Connection, Engine, NullPool, create_engine, event

from previsa.tasks.execution.children import Child
from previsa.tasks.execution.servers import LOOPBACK, listen, served_at
from previsa.tasks.execution.telemetry import turn_off_telemetry
from previsa.tasks.storage.workspace import Workspace

if TYPE_CHECKING:
    from mlflow import MlflowClient

_DATABASES = ("sqlite", "postgresql", "mysql", "mssql")
_ARTIFACTS = "mlflow-artifacts"
_ROOT = re.compile(rf"^file:.*/{_ARTIFACTS}(?=/|$)")
_LOCATION_COLUMNS = """
    SELECT '"' || tables.name || '"', '"' || columns.name || '"'
    FROM sqlite_master AS tables, pragma_table_info(tables.name) AS columns
    WHERE tables.type = 'table'
    AND (columns.name LIKE '%location' OR columns.name LIKE '%uri' OR columns.name = 'source')
"""


def own_tracking_uri() -> str | None:
    return os.environ.get("MLFLOW_TRACKING_URI") or None


def own_registry_uri() -> str | None:
    return os.environ.get("MLFLOW_REGISTRY_URI") or None


def tracking_uri(workspace: Workspace) -> str:
    return own_tracking_uri() or _sqlite_uri(workspace.mlflow_database.path)


def artifact_location(workspace: Workspace) -> str | None:
    """None where a server decides. A bare database would put artifacts in ./mlruns."""
    return (workspace.root / _ARTIFACTS).as_uri() if is_database(tracking_uri(workspace)) else None


def ui_address(workspace: Workspace) -> str | None:
    if uri := own_tracking_uri():
        parts = urlsplit(uri)
        address = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path.rstrip('/')}"
        return address if parts.scheme in ("http", "https") else None
    served = served_at(workspace)
    return served.mlflow_ui if served else None


def connect(workspace: Workspace) -> "MlflowClient":
    uri = tracking_uri(workspace)
    turn_off_telemetry()
    if not own_tracking_uri():
        _prepare_database(workspace)
    elif is_database(uri) and not uri.startswith("sqlite"):
        create_engine(uri, poolclass=NullPool).connect().close()  # MLflow would try for minutes
    return client_of(uri)


def client_of(uri: str) -> "MlflowClient":
    """Its registry is the one that the user has named to MLflow, else the one that goes with `uri`."""
    turn_off_telemetry()
    # By default MLflow tries a server that is down for several minutes.
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "2")
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR", "1")
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_TIMEOUT", "30")
    from mlflow import MlflowClient

    return MlflowClient(uri)


def start_ui(workspace: Workspace, port: int) -> Child:
    """Always on loopback: MLflow asks for no login."""
    listen(LOOPBACK, port, "--mlflow-port").close()
    _prepare_database(workspace)
    # With MLflow's defaults this would be 16 processes and 2.5 GB.
    command = ["mlflow", "server", "--host", LOOPBACK, "--port", str(port), "--workers", "1"]
    command += ["--backend-store-uri", tracking_uri(workspace), "--no-serve-artifacts"]
    command += ["--default-artifact-root", (workspace.root / _ARTIFACTS).as_uri()]
    environment = os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    return Child("MLflow's UI", command, environment, workspace.prefect_home / "mlflow-ui.log")


def is_database(uri: str) -> bool:
    return urlsplit(uri).scheme.partition("+")[0] in _DATABASES


def _prepare_database(workspace: Workspace) -> None:
    workspace.mlflow_database.bring_up_to_date(migrate)
    _follow_move(workspace)


def migrate(path: Path) -> None:
    """`mlflow db upgrade`, without the seconds that another process and a flush at each step would take."""
    from mlflow.db import commands

    def hurry(connection: Connection) -> None:
        if connection.engine.url.database == str(path):
            connection.connection.driver_connection.execute("PRAGMA synchronous = OFF")  # type: ignore[union-attr]
            engines.add(connection.engine)

    engines: set[Engine] = set()
    event.listen(Engine, "engine_connect", hurry)
    try:
        commands.main(["upgrade", _sqlite_uri(path)], standalone_mode=False)
    finally:
        event.remove(Engine, "engine_connect", hurry)
        for engine in engines:
            engine.dispose()


def _sqlite_uri(path: Path) -> str:
    return str(URL.create("sqlite", database=str(path)))


def _follow_move(workspace: Workspace) -> None:
    """Points the stored locations at this folder, if the workspace was moved or copied.

    MLflow has no call for it. They are found by what they hold, so that its tables are free to change.
    """
    here = (workspace.root / _ARTIFACTS).as_uri()
    with closing(sqlite3.connect(workspace.mlflow_database.path, timeout=30)) as database, database:
        database.create_function("moved", 1, lambda value: value and _ROOT.sub(lambda _: here, value))
        for table, column in database.execute(_LOCATION_COLUMNS).fetchall():
            stale = f"{column} LIKE 'file:%/{_ARTIFACTS}%' AND {column} != moved({column})"
            if database.execute(f"SELECT 1 FROM {table} WHERE {stale}").fetchone():
                database.execute(f"UPDATE {table} SET {column} = moved({column}) WHERE {stale}")
