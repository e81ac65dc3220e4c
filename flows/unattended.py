"""The run that the schedule, the inbox or an outside event starts."""

from previsa.console import log
from previsa.flows.forecast import run_pipeline
from previsa.settings import load_settings
from previsa.tasks.execution.flow_runs import pipeline_flow
from previsa.tasks.outputs.summary import show_run
from previsa.tasks.serving.arrivals import load_inbox, pull_sources
from previsa.tasks.serving.unattended_run import (
    catch_up,
    demand_run,
    fail_if_refused,
    is_paused,
    no_retry_if_refused,
    own_process,
)
from previsa.tasks.storage.workspace import locked_workspace


@pipeline_flow("previsa-unattended")
def unattended_flow(only_if_new: bool = False) -> None:
    """Loads the inbox and the `pull` sources, and publishes a run.

    Args:
        only_if_new: Publish only if sales are new or an earlier run was left unfinished.
    """
    with own_process():
        if is_paused():
            return
        settings, run = load_settings(), None
        with locked_workspace(settings.workspace) as workspace:
            if not only_if_new:
                demand_run(workspace)
            refusals = load_inbox(workspace, settings) + pull_sources(workspace, settings)
            if workspace.is_pending("run"):
                with no_retry_if_refused(workspace):
                    run = run_pipeline([], workspace, settings)
                show_run(run, log.info)
            else:
                catch_up(workspace, settings)
        fail_if_refused(refusals, run.label if run else None)
