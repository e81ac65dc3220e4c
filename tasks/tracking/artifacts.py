"""The summary of a run in Prefect's UI."""

from prefect.artifacts import create_table_artifact

from previsa.tasks.runs import Run
from previsa.tasks.step import step


@step("Leave artifacts")
def leave_artifacts(run: Run, mlflow_link: str | None) -> None:
    create_table_artifact([run.manifest["metrics"]], key="previsa-summary")
