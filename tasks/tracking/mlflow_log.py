"""Logs one MLflow run for each published run."""

import os

from previsa.settings import Settings
from previsa.tasks.runs import Run
from previsa.tasks.step import step
from previsa.tasks.workspace import Workspace


@step("Log to MLflow")
def log_to_mlflow(run: Run, workspace: Workspace, settings: Settings) -> str | None:
    """Returns the link to the MLflow run, where it has one."""
    os.environ.setdefault("MLFLOW_LOGGING_LEVEL", "ERROR")
    from mlflow import MlflowClient

    own_server = os.environ.get("MLFLOW_TRACKING_URI")
    client = MlflowClient(own_server or f"sqlite:///{workspace.root / 'mlflow.db'}")
    location = None if own_server else (workspace.root / "mlflow-artifacts").as_uri()
    found = client.get_experiment_by_name("previsa")
    experiment = found.experiment_id if found else client.create_experiment("previsa", location)
    run_id = client.create_run(experiment, run_name=run.id).info.run_id
    for name, value in (run.manifest["settings"] | {"fingerprint": run.manifest["fingerprint"]}).items():
        client.log_param(run_id, name, value)
    for name, value in run.manifest["metrics"].items():
        client.log_metric(run_id, name, value)
    for name in run.table_names:
        client.log_artifact(run_id, str(run.path / f"{name}.parquet"), "tables")
    client.set_terminated(run_id)
    return None
