"""Logs one MLflow run for each published run, and then, apart from that, registers its model."""

import json
import math
import re
from datetime import datetime
from typing import TYPE_CHECKING, Any

from previsa.console import counted, log, reason_of
from previsa.errors import PrevisaError
from previsa.models.evaluation.track_record import accuracy_by_period
from previsa.settings import Settings
from previsa.tasks.outputs import mlflow_registry, mlflow_store
from previsa.tasks.outputs.mlflow_files import delete_files, upload_files
from previsa.tasks.storage.record import StoredRecord
from previsa.tasks.storage.runs import Run
from previsa.tasks.storage.workspace import Workspace

if TYPE_CHECKING:
    from mlflow import MlflowClient

_UID = "previsa.uid"
_PRUNED = "previsa.pruned"
_HISTORY_PERIODS = 120
_LONGEST_PARAMETER = 6000


def update_mlflow(current: Run, workspace: Workspace, settings: Settings) -> str | None:
    """Logs every kept run that MLflow lacks, and makes `current` the champion. A failure only warns."""
    workspace.mark_pending("mlflow")
    try:
        client = mlflow_store.connect(workspace)
        name = settings.mlflow_experiment or settings.project
        experiment = _experiment(client, name, mlflow_store.artifact_location(workspace))
        logged = _log_missing_runs(client, experiment, current, workspace, settings.mlflow_megabytes)
    except Exception as error:  # MLflow passes on the errors of any database, store or HTTP client
        log.warning(
            "MLflow was not updated: %s\nThe results stand. Once MLflow works, a run makes up the log; "
            "`previsa check` tries it.",
            error if isinstance(error, PrevisaError) else reason_of(error),
        )
        return None
    workspace.mark_pending("registry")
    workspace.clear_pending("mlflow")
    _update_registry(client, logged, current, workspace, settings)
    address = (settings.mlflow_ui or "").rstrip("/") or mlflow_store.ui_address(workspace)
    run_id = logged[current.uid].info.run_id
    return f"{address}/#/experiments/{experiment}/runs/{run_id}" if address else None


def _update_registry(
    client: "MlflowClient", logged: dict[str, Any], current: Run, workspace: Workspace, settings: Settings
) -> None:
    from mlflow.exceptions import MlflowException

    model = settings.mlflow_model or settings.project
    whole = {uid: found.info.run_id for uid, found in logged.items() if _is_whole(found)}
    try:
        kept = {run: whole[run.uid] for run in workspace.runs() if run.uid in whole}
        mlflow_registry.register(client, model, kept, current)
        if settings.keep_mlflow_copies:
            older = list(logged.items())[: -settings.keep_mlflow_copies]
            _prune(client, model, [found for uid, found in older if uid != current.uid])
    except Exception as error:
        log.warning(
            'The run is logged, but MLflow\'s model "%s" was not updated: %s\nThe next run tries again.',
            model,
            reason_of(error),
        )
        # A refusal needs a person, so no run is started for its sake.
        if not (isinstance(error, MlflowException) and error.get_http_status_code() in (400, 401, 403, 404)):
            return
    workspace.clear_pending("registry")


def _prune(client: "MlflowClient", model: str, old: list[Any]) -> None:
    """Deletes the files and model versions of `old`. Their settings and metrics stay."""
    old = [found for found in old if found.data.tags.get(_PRUNED) != "true"]
    held = mlflow_registry.retire(client, model, {found.info.run_id for found in old}) if old else set()
    for found in old:
        if found.info.run_id not in held and found.info.lifecycle_stage == "active":
            # A run that is being pruned is not whole, and is pruned again if this is interrupted.
            client.set_tag(found.info.run_id, _PRUNED, "begun")
            delete_files(found.info.artifact_uri)
            client.set_tag(found.info.run_id, _PRUNED, "true")


def _experiment(client: "MlflowClient", name: str, location: str | None) -> str:
    found = client.get_experiment_by_name(name)
    if found is None:
        return client.create_experiment(name, location, {"mlflow.experimentKind": "forecasting"})
    if found.lifecycle_stage != "active":
        client.restore_experiment(found.experiment_id)
    return found.experiment_id


def _log_missing_runs(
    client: "MlflowClient", experiment: str, current: Run, workspace: Workspace, megabytes: float
) -> dict[str, Any]:
    """Returns MLflow's runs by the uid of the published run, oldest first."""
    logged, late = _logged_runs(client, experiment, workspace), 0
    for run in workspace.runs():
        found = logged.get(run.uid)
        if found is None or found.info.status != "FINISHED":
            found = found or _create_run(client, experiment, run, workspace)
            _fill_run(client, found, run, megabytes)
            late += run != current
        elif run == current and _PRUNED in found.data.tags:  # rolled back to
            upload_files(client, found.info.run_id, run, megabytes)
            client.delete_tag(found.info.run_id, _PRUNED)
        else:
            continue
        logged[run.uid] = client.get_run(found.info.run_id)
    if late:
        log.info("MLflow: made up the log of %s", counted(late, "earlier run"))
    return dict(sorted(logged.items(), key=lambda item: int(item[1].data.tags["previsa.run"][1:])))


def _logged_runs(client: "MlflowClient", experiment: str, workspace: Workspace) -> dict[str, Any]:
    """Also those that the user deleted, which are not logged again."""
    from mlflow.entities import ViewType

    wanted = f"tags.`previsa.workspace` = '{workspace.id}'"
    page = client.search_runs([experiment], wanted, ViewType.ALL)
    runs = list(page)
    while page.token:
        page = client.search_runs([experiment], wanted, ViewType.ALL, page_token=page.token)
        runs += page
    usable = (run for run in runs if run.info.status == "FINISHED" or run.info.lifecycle_stage == "active")
    return {run.data.tags[_UID]: run for run in usable}


def _is_whole(found: Any) -> bool:
    return found.info.status == "FINISHED" and _PRUNED not in found.data.tags


def _create_run(client: "MlflowClient", experiment: str, run: Run, workspace: Workspace) -> Any:
    tags = {_UID: run.uid, "previsa.workspace": workspace.id, "previsa.run": run.id}
    tags |= {"previsa.version": run.manifest["version"], "previsa.origin": run.manifest["origin"]}
    if run.manifest["settings"].get("groups") and "totals" in run.table_names:
        tags["previsa.reconciliation"] = run.table("totals", ["method"])["method"].iloc[0]
    return client.create_run(experiment, _milliseconds(run), tags, run.label)


def _fill_run(client: "MlflowClient", found: Any, run: Run, megabytes: float) -> None:
    from mlflow.entities import Param

    run_id = found.info.run_id
    values = run.manifest["settings"] | {key: run.manifest[key] for key in ("fingerprint", "origin")}
    client.log_batch(run_id, params=[Param(key, _as_text(value)) for key, value in values.items()])
    client.log_batch(run_id, metrics=_metrics(run))  # MLflow passes over a point that it has
    upload_files(client, run_id, run, megabytes)
    # Last, because a finished run is taken to be whole.
    client.set_terminated(run_id)


def _metrics(run: Run) -> list[Any]:
    """The run's own metrics, and realised accuracy with one step for each period so far."""
    from mlflow.entities import Metric

    points = [
        (key, value, _milliseconds(run), int(run.id[1:])) for key, value in run.manifest["metrics"].items()
    ]
    history = accuracy_by_period(StoredRecord(run).freshest()).set_index("ds")
    for period, measures in history.tail(_HISTORY_PERIODS).iterrows():
        step = int(run.frequency.distance(history.index[0], period)) + 1
        points += [(f"realised/{key}", value, period.value // 10**6, step) for key, value in measures.items()]
    return [
        Metric(re.sub(r"[^/\w.\- ]", "_", key), float(value), timestamp, step)
        for key, value, timestamp, step in points
        if value is not None and math.isfinite(value)
    ]


def _milliseconds(run: Run) -> int:
    return int(datetime.fromisoformat(run.manifest["created"]).timestamp() * 1000)


def _as_text(value: Any) -> str:
    return (value if isinstance(value, str) else json.dumps(value))[:_LONGEST_PARAMETER]
