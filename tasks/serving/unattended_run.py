"""What an unattended run has to do, and how it ends."""

from collections.abc import Iterator
from contextlib import contextmanager

from previsa.console import log, show_log
from previsa.errors import DataError, PrevisaError, SettingsError
from previsa.settings import Settings
from previsa.tasks.execution.flow_runs import name_flow_run, this_flow_run
from previsa.tasks.execution.garbage import collect_rarely
from previsa.tasks.log import log_to_mlflow, publish_to_sql
from previsa.tasks.serving.schedule import note_tick
from previsa.tasks.storage.workspace import Workspace


@contextmanager
def own_process() -> Iterator[None]:
    """What the command line does for other runs: here nobody else would print the account or the error."""
    collect_rarely()
    show_log()
    try:
        yield
    except PrevisaError as error:
        log.error("%s", error)
        raise
    except Exception:
        log.exception("The run failed.")
        raise


def is_paused() -> bool:
    """Prefect's Pause stops a deployment's schedule, but lets its automations start runs."""
    client, flow_run = this_flow_run()
    if not flow_run.deployment_id:
        return False
    automatic = flow_run.created_by is not None and flow_run.created_by.type == "AUTOMATION"
    resumed = bool(flow_run.empirical_policy.pause_keys)
    if automatic and not resumed and client.read_deployment(flow_run.deployment_id).paused:
        name_flow_run("paused, so nothing done")
        log.info("The deployment is paused, so this event starts nothing")
        return True
    return False


def demand_run(workspace: Workspace) -> None:
    """Makes a run due even if no sales are new, as the schedule does."""
    if any(workspace.ledger.iterdir()):
        workspace.mark_pending("run")
    note_tick(workspace)


@contextmanager
def no_retry_if_refused(workspace: Workspace) -> Iterator[None]:
    try:
        yield
    except (DataError, SettingsError):
        workspace.clear_pending("run")
        raise


def catch_up(workspace: Workspace, settings: Settings) -> None:
    """With nothing to publish, brings MLflow and the SQL tables up to the current run."""
    name_flow_run("nothing new")
    log.info("No new sales, so no new run")
    if run := workspace.current():
        if workspace.is_pending("mlflow") or workspace.is_pending("registry"):
            log_to_mlflow(run, workspace, settings)
        if workspace.is_pending("sql"):
            publish_to_sql(run, workspace, settings)


def fail_if_refused(refusals: list[str], published: str | None) -> None:
    if refusals:
        name_flow_run(f"{published}, with sales refused" if published else "sales refused")
        raise DataError("\n\n".join(refusals))
