"""Checks Prefect, MLflow, the SQL database and Dask, by questions that change nothing."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path

import sqlalchemy as sa

from previsa.console import counted, reason_of
from previsa.errors import PrevisaError, SettingsError
from previsa.settings import Settings
from previsa.tasks.diagnosis.doubt import Doubt
from previsa.tasks.diagnosis.integrity import check_database, existing_workspace
from previsa.tasks.execution import servers
from previsa.tasks.execution.prefect_session import connected, own_prefect_api
from previsa.tasks.execution.sql_connection import database
from previsa.tasks.outputs import mlflow_store
from previsa.tasks.outputs.mlflow_registry import find_model
from previsa.tasks.outputs.sql_tables import targets_of
from previsa.tasks.storage.databases import LibraryDatabase

_PATIENCE_SECONDS = 10


def check_prefect(settings: Settings) -> Iterator[str]:
    from prefect.client.orchestration import get_client

    from previsa.tasks.serving import deployment

    workspace, login = existing_workspace(settings), servers.prefect_login(settings)
    # Its addresses first: asking whether `serve` is up makes the file of its lock.
    served = servers.served_at(workspace) if workspace and servers.Addresses.read(workspace) else None
    url = own_prefect_api() or (served.prefect_api if served else None)
    if not url:
        yield from _check_own_database(workspace.prefect_database if workspace else None)
        if settings.approve_above is not None:
            yield Doubt("No server is up, so nobody can approve a run. Start `previsa serve`.")
        return
    with connected(url, login), get_client(sync_client=True) as client:
        yield f"{url} answers."
        if workspace and served and (found := deployment.registered(client, workspace.id, settings)):
            yield from (
                Doubt(f"The {part} is switched off.") for part in deployment.switched_off(client, found)
            )


def check_mlflow(settings: Settings) -> Iterator[str]:
    workspace, uri = existing_workspace(settings), mlflow_store.own_tracking_uri()
    if not uri:
        yield from _check_own_database(workspace.mlflow_database if workspace else None)
    elif mlflow_store.is_database(uri):
        yield _check_mlflow_database(uri)
    else:
        with _explained(
            f"Cannot use MLflow at {uri}", "Start it, or correct MLFLOW_TRACKING_URI and its login."
        ):
            mlflow_store.client_of(uri).get_experiment_by_name(settings.mlflow_experiment or settings.project)
        yield f"{uri} answers."
    if not (registry := mlflow_store.own_registry_uri() or uri):
        return
    if not mlflow_store.is_database(registry):
        model = settings.mlflow_model or settings.project
        with _explained(f'Cannot read the model "{model}"', "Correct mlflow_model or MLFLOW_REGISTRY_URI."):
            find_model(mlflow_store.client_of(uri or registry), model)
        yield "The model registry answers."
    elif registry != uri:
        yield _check_mlflow_database(registry)


def check_sql(settings: Settings) -> Iterator[str]:
    if not (engine := database(settings)):
        yield "Not used."
        return
    if _is_a_file_to_come(engine.url):
        yield f"The first run will make {engine.url.database}."
        return
    workspace = existing_workspace(settings)
    advice = "Start the database, correct publish_to, or grant its user the rights."
    with _explained(f"Cannot publish to {engine.url}", advice), engine.connect() as connection:
        targets = targets_of(connection, workspace.current() if workspace else None, settings.project)
        present = [target.table for target in targets.values() if target.stored is not None]
        for table in present:
            connection.execute(table.delete().where(sa.false()))  # needs the right, and is never committed
        may_create = "SELECT has_schema_privilege(current_schema(), 'CREATE')"
        must_create = len(present) < len(targets)
        if must_create and engine.name == "postgresql" and not connection.scalar(sa.text(may_create)):
            raise PermissionError("its user may not create tables")
    yield f"{engine.url} answers, and has {counted(len(present), 'table')} of this project."


def check_dask(settings: Settings) -> Iterator[str]:
    if not (address := settings.dask_scheduler):
        yield "Not used."
        return
    try:
        from distributed import Client
    except ImportError:
        raise SettingsError('dask_scheduler needs the "dask" extra: pip install "previsa[dask]".') from None
    from previsa.tasks.execution.workers import code_version

    advice = "Start its scheduler, and workers with Previsa, or unset dask_scheduler."
    with (
        _explained(f"Cannot use the Dask cluster at {address}", advice),
        Client(address, timeout=_PATIENCE_SECONDS, set_as_default=False) as client,
    ):
        versions = client.run(code_version)
    if not versions:
        raise PrevisaError(f"The Dask cluster at {address} has no workers. Start some.")
    if others := [worker for worker, theirs in versions.items() if theirs != code_version()]:
        raise PrevisaError(
            f"The worker at {others[0]} has other versions of Previsa or its libraries. Install ours there."
        )
    yield f"{counted(len(versions), 'worker')} at {address}, with the same versions."


def _check_own_database(own: LibraryDatabase | None) -> Iterator[str]:
    if own is None or not own.path.exists():
        yield "The next run will make its database in the workspace."
        return
    check_database(own.path)
    yield f"{own.path} is whole."
    if own.last_used_by() != version(own.library):
        yield f"The next run migrates it if the installed {own.library} needs that, and keeps a backup."


def _check_mlflow_database(uri: str) -> str:
    """MLflow's client would create and migrate tables as it connects."""
    url = sa.make_url(uri)
    if _is_a_file_to_come(url):
        return f"The first run will make {url.database}."
    with (
        _explained(f"Cannot use MLflow's database {url}", "Start it, or correct its address."),
        sa.create_engine(url, poolclass=sa.NullPool).connect() as connection,
    ):
        if not sa.inspect(connection).has_table("alembic_version"):
            return f"{url} answers, and MLflow will make its tables."
        found = connection.scalar(sa.text("SELECT version_num FROM alembic_version"))
    with tempfile.TemporaryDirectory() as folder:
        fresh = LibraryDatabase("mlflow", Path(folder, "mlflow.db"), Path(folder))
        fresh.bring_up_to_date(mlflow_store.migrate)
        if found != fresh.revision():
            raise PrevisaError(
                f"{url} has the schema of another MLflow than the installed one.\n"
                "It is yours, so Previsa leaves it: back it up, then run `mlflow db upgrade` on it."
            )
    return f"{url} answers, and has the installed MLflow's schema."


def _is_a_file_to_come(url: sa.URL) -> bool:
    """Connecting would make the file."""
    path = Path(url.database or "")
    return url.get_backend_name() == "sqlite" and not path.exists() and path.parent.is_dir()


@contextmanager
def _explained(trouble: str, advice: str) -> Iterator[None]:
    try:
        yield
    except PrevisaError:
        raise
    except Exception as error:
        raise PrevisaError(f"{trouble}: {reason_of(getattr(error, 'orig', error))}\n{advice}") from error
