"""Puts Prefect's records right after processes died without a word."""

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas import filters
from prefect.client.schemas.objects import StateType
from prefect.states import Crashed

from previsa.console import counted, log

UNDER_WAY = [StateType.PENDING, StateType.RUNNING, StateType.CANCELLING]
_REASON = "Its process died. The next run finishes the job."


def mark_dead_runs(client: SyncPrefectClient, deployment: filters.DeploymentFilter | None = None) -> None:
    """Marks Previsa's runs that seem under way as Crashed. The caller knows that none is alive."""
    dead = client.read_flow_runs(
        flow_filter=filters.FlowFilter(name=filters.FlowFilterName(like_="previsa-")),
        flow_run_filter=filters.FlowRunFilter.model_validate({"state": {"type": {"any_": UNDER_WAY}}}),
        deployment_filter=deployment,
    )
    for run in dead:
        for task_run in client.read_task_runs(
            flow_run_filter=filters.FlowRunFilter(id=filters.FlowRunFilterId(any_=[run.id])),
            task_run_filter=filters.TaskRunFilter.model_validate({"state": {"type": {"any_": UNDER_WAY}}}),
        ):
            client.set_task_run_state(task_run.id, Crashed(message=_REASON), force=True)
        client.set_flow_run_state(run.id, Crashed(message=_REASON), force=True)
    if dead:
        log.info("Marked %s as Crashed", counted(len(dead), "interrupted run"))
