"""The steps that tell MLflow, Prefect's UI and the user's database of a published run."""

from previsa.settings import Settings
from previsa.tasks.execution.step import step
from previsa.tasks.outputs.artifacts import create_artifacts
from previsa.tasks.outputs.mlflow_log import update_mlflow
from previsa.tasks.outputs.sql_tables import update_sql
from previsa.tasks.storage.runs import Run
from previsa.tasks.storage.workspace import Workspace


@step("Log to MLflow")
def log_to_mlflow(run: Run, workspace: Workspace, settings: Settings) -> str | None:
    """Returns the link to the MLflow run, where it has one."""
    return update_mlflow(run, workspace, settings)


@step("Leave artifacts")
def leave_artifacts(run: Run, mlflow_link: str | None) -> None:
    create_artifacts(run, mlflow_link)


@step("Publish to SQL", retry=True)
def publish_to_sql(run: Run, workspace: Workspace, settings: Settings) -> None:
    update_sql(run, workspace, settings)
