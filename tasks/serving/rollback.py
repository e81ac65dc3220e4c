"""Makes a kept run current again, everywhere that it was published."""

from previsa.console import log
from previsa.settings import Settings
from previsa.tasks.execution.prefect_session import prepare_environment
from previsa.tasks.storage.runs import Run
from previsa.tasks.storage.workspace import Workspace, locked_workspace

_AS_PUBLISHED = {"project", "mlflow_experiment", "mlflow_model", "mlflow_megabytes"}


def roll_back(run_id: str, settings: Settings) -> Run:
    with locked_workspace(Workspace.open(settings.workspace).root) as workspace:
        run = workspace.run(run_id)
        # Before Prefect is imported, which the steps below do.
        prepare_environment(workspace)
        from previsa.tasks.outputs.mlflow_log import update_mlflow
        from previsa.tasks.outputs.sql_tables import update_sql
        from previsa.tasks.publish import switch_to

        published_with = workspace.runs()[-1].manifest["settings"]
        inherited = (published_with.keys() & _AS_PUBLISHED) - settings.model_fields_set
        settings = settings.model_copy(update={name: published_with[name] for name in inherited})
        if published_with["publish_to"] and not settings.publish_to:
            log.warning("The SQL tables keep the later run. Roll back with --publish-to to change them too.")
        workspace.clear_pending("run")
        switch_to(run, workspace, settings)
        update_mlflow(run, workspace, settings)
        update_sql(run, workspace, settings)
        if run.manifest["fingerprint"] != workspace.runs()[-1].manifest["fingerprint"]:
            log.info("Sales loaded since stay stored for the next run. `previsa withdraw` takes a load back.")
    return run
