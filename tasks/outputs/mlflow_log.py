"""Logs one MLflow run and one model version for each published run."""

import json
import math
import re
import tempfile
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from previsa.console import counted, log
from previsa.models.evaluation.track_record import accuracy_by_period
from previsa.redaction import redact
from previsa.settings import Settings
from previsa.tasks.outputs import mlflow_store
from previsa.tasks.storage.runs import Run
from previsa.tasks.storage.workspace import Workspace

if TYPE_CHECKING:
    from mlflow import MlflowClient

ALIAS = "champion"
_UID = "previsa.uid"
_LOADER = Path(__file__).parent / "assets" / "previsa_published_forecasts.py"
_HISTORY_PERIODS = 120
_LONGEST_PARAMETER = 6000


def update_mlflow(current: Run, workspace: Workspace, settings: Settings) -> str | None:
    """Logs every kept run that MLflow lacks, and makes `current` the champion. A failure only warns."""
    workspace.mark_pending("mlflow")
    try:
        client = mlflow_store.connect(workspace)
        experiment = _experiment(client, settings.project, mlflow_store.artifact_location(workspace))
        logged = _logged_runs(client, experiment, workspace)
        missing = [run for run in workspace.runs() if run.uid not in logged]
        for run in missing:
            logged[run.uid] = _log_run(client, experiment, run, workspace, settings.project)
        model = _model_version(client, settings.project, logged[current.uid], current)
        client.set_registered_model_alias(settings.project, ALIAS, model)
    except Exception as error:  # MLflow passes on the errors of any database, store or HTTP client
        reason = redact(str(error) or repr(error)).splitlines()[0][:200]
        log.warning(
            "MLflow was not updated: %s\nThe results stand, and the next run makes up the log.", reason
        )
        return None
    workspace.clear_pending("mlflow")
    if late := [run for run in missing if run != current]:
        log.info("MLflow: made up the log of %s", counted(len(late), "earlier run"))
    address = (settings.mlflow_ui or "").rstrip("/") or mlflow_store.ui_address(workspace)
    return f"{address}/#/experiments/{experiment}/runs/{logged[current.uid]}" if address else None


def _experiment(client: "MlflowClient", name: str, location: str | None) -> str:
    found = client.get_experiment_by_name(name)
    if found is None:
        return client.create_experiment(name, location, {"mlflow.experimentKind": "forecasting"})
    if found.lifecycle_stage != "active":
        client.restore_experiment(found.experiment_id)
    return found.experiment_id


def _logged_runs(client: "MlflowClient", experiment: str, workspace: Workspace) -> dict[str, str]:
    """MLflow's run ids by the uid of the published run. Removes what an interrupted log left."""
    from mlflow.entities import ViewType

    oldest = min(_milliseconds(run) for run in workspace.runs())
    wanted = f"tags.`previsa.workspace` = '{workspace.id}' AND attributes.start_time >= {oldest}"
    logged = {}
    for found in client.search_runs([experiment], wanted, ViewType.ALL, max_results=50_000):
        if found.info.status == "FINISHED":
            logged[found.data.tags[_UID]] = found.info.run_id
        elif found.info.lifecycle_stage == "active":
            for model in client.search_model_versions(f"run_id = '{found.info.run_id}'"):
                client.delete_model_version(model.name, model.version)
            client.delete_run(found.info.run_id)
    return logged


def _log_run(client: "MlflowClient", experiment: str, run: Run, workspace: Workspace, name: str) -> str:
    from mlflow.entities import Param

    tags = {_UID: run.uid, "previsa.workspace": workspace.id, "previsa.run": run.id}
    tags |= {"previsa.version": run.manifest["version"], "previsa.origin": run.manifest["origin"]}
    run_id = client.create_run(experiment, _milliseconds(run), tags, run.label).info.run_id
    values = run.manifest["settings"] | {key: run.manifest[key] for key in ("fingerprint", "origin")}
    client.log_batch(run_id, params=[Param(key, _as_text(value)) for key, value in values.items()])
    client.log_batch(run_id, metrics=_metrics(run))
    for table in run.table_names:
        client.log_artifact(run_id, str(run.path / f"{table}.parquet"), "tables")
    for path in [run.path / "run.json", *run.path.glob("report.html")]:
        client.log_artifact(run_id, str(path))
    _log_model(client, run_id, run)
    _model_version(client, name, run_id, run)
    # Last, because a finished run is taken to be whole.
    client.set_terminated(run_id)
    return run_id


def _metrics(run: Run) -> list[Any]:
    """The run's own metrics, and realised accuracy with one step for each period so far."""
    from mlflow.entities import Metric

    points = [
        (key, value, _milliseconds(run), int(run.id[1:])) for key, value in run.manifest["metrics"].items()
    ]
    history = accuracy_by_period(run.table("accuracy")).set_index("ds")
    for period, measures in history.tail(_HISTORY_PERIODS).iterrows():
        step = int(run.frequency.distance(history.index[0], period)) + 1
        points += [(f"realised/{key}", value, period.value // 10**6, step) for key, value in measures.items()]
    return [
        Metric(re.sub(r"[^/\w.\- ]", "_", key), float(value), timestamp, step)
        for key, value, timestamp, step in points
        if value is not None and math.isfinite(value)
    ]


def _log_model(client: "MlflowClient", run_id: str, run: Run) -> None:
    import mlflow.pyfunc

    with tempfile.TemporaryDirectory(prefix=".draft-", dir=run.path.parent) as folder:
        mlflow.pyfunc.save_model(
            f"{folder}/model",
            loader_module=_LOADER.stem,
            data_path=str(run.path / "forecasts.parquet"),
            code_paths=[str(_LOADER)],
            # Left to infer these, MLflow loads the model in another process.
            pip_requirements=[f"{library}=={version(library)}" for library in ("pandas", "pyarrow")],
        )
        client.log_artifacts(run_id, f"{folder}/model", "model")


def _model_version(client: "MlflowClient", name: str, run_id: str, run: Run) -> str:
    if found := client.search_model_versions(f"name = '{name}' AND run_id = '{run_id}'"):
        return found[0].version
    if not client.search_registered_models(f"name = '{name}'"):
        client.create_registered_model(name, description="The forecasts that Previsa published.")
    source = f"{client.get_run(run_id).info.artifact_uri}/model"
    description = f"Run {run.id}, from sales up to {run.frequency.label(run.origin)}."
    return client.create_model_version(
        name, source, run_id, {"previsa.run": run.id}, None, description
    ).version


def _milliseconds(run: Run) -> int:
    return int(datetime.fromisoformat(run.manifest["created"]).timestamp() * 1000)


def _as_text(value: Any) -> str:
    return (value if isinstance(value, str) else json.dumps(value))[:_LONGEST_PARAMETER]
