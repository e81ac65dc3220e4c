"""Puts Prefect's records right after processes died without a word."""

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas import filters
from prefect.client.schemas.objects import State, StateType
from prefect.states import Cancelled, Crashed

from previsa.console import counted, log

UNDER_WAY = [StateType.PENDING, StateType.RUNNING, StateType.CANCELLING]
_REASON = "Its process died. The next run finishes the job."


def mark_dead_runs(client: SyncPrefectClient, deployment: filters.DeploymentFilter | None = None) -> None:
    """Ends Previsa's runs that seem under way. The caller knows that none is alive."""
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
        # The work of a crashed run is taken up again, which whoever cancelled one did not want.
        state: State = Cancelled() if run.state_type == StateType.CANCELLING else Crashed(message=_REASON)
        client.set_flow_run_state(run.id, state, force=True)
    if dead:
        log.info("Closed the record of %s", counted(len(dead), "interrupted run"))
