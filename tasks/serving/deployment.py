"""The deployment that `previsa serve` registers, and what the operator has done to it in Prefect."""

from datetime import UTC, datetime
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.responses import DeploymentResponse
from prefect.client.schemas.sorting import FlowRunSort
from prefect.deployments.runner import RunnerDeployment
from prefect.events import DeploymentEventTrigger, emit_event
from prefect.exceptions import ObjectNotFound
from prefect.flows import Flow, load_flow_from_entrypoint
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from previsa.console import log
from previsa.errors import SettingsError
from previsa.settings import Settings
from previsa.tasks.approve import SUPERSEDED
from previsa.tasks.execution.recovery import UNDER_WAY
from previsa.tasks.serving.schedule import missed_tick, note_tick
from previsa.tasks.serving.watcher import Standing
from previsa.tasks.storage.workspace import Workspace

ARRIVAL_EVENT = "previsa.sales.arrived"
FLOW = "previsa-unattended"
ENTRYPOINT = "previsa.flows.unattended.unattended_flow"


def registered(client: SyncPrefectClient, owner: str | None, settings: Settings) -> DeploymentResponse | None:
    """The deployment that an earlier start left. `owner` is the id of the workspace."""
    try:
        found = client.read_deployment_by_name(f"{FLOW}/{settings.project}")
    except ObjectNotFound:
        return None
    if found.version != f"workspace {owner}":
        raise SettingsError(
            f'The deployment "{FLOW}/{settings.project}" on this Prefect server is not this '
            "workspace's.\nChoose another --project, or delete that deployment."
        )
    return found


def describe(client: SyncPrefectClient, workspace: Workspace, settings: Settings) -> RunnerDeployment:
    """Leaves off what the operator has switched off.

    Settings are no parameters: each run reads them itself, so that Prefect never holds a password.
    """
    flow: Flow[..., None] = load_flow_from_entrypoint(ENTRYPOINT)
    before = registered(client, workspace.id, settings)
    off = switched_off(client, before) if before else []
    trigger = DeploymentEventTrigger.model_validate(
        {
            "name": _automation_name(settings.project),
            "enabled": "automation" not in off,
            "expect": [ARRIVAL_EVENT],
            "match": _resource(settings),
            "parameters": {"only_if_new": True},
        }
    )
    deployment = flow.to_deployment(
        settings.project,
        schedule=Cron(settings.cron, timezone=settings.timezone, active="schedule" not in off),
        triggers=[trigger],
        paused="deployment" in off,
        version=f"workspace {workspace.id}",
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
    assert isinstance(deployment, RunnerDeployment)
    for part in off:
        log.warning("The %s is switched off in Prefect, and stays so until you switch it on there.", part)
    return deployment


def switched_off(client: SyncPrefectClient, deployment: DeploymentResponse) -> list[str]:
    automations = client.read_resource_related_automations(f"prefect.deployment.{deployment.id}")
    ours = [automation for automation in automations if automation.name == _automation_name(deployment.name)]
    parts = {
        "deployment": deployment.paused,
        "schedule": bool(deployment.schedules) and not any(each.active for each in deployment.schedules),
        "automation": any(not automation.enabled for automation in ours),
    }
    return [part for part, is_off in parts.items() if is_off]


def standing(client: SyncPrefectClient, deployment: UUID) -> Standing:
    off = switched_off(client, client.read_deployment(deployment))
    if {"deployment", "automation"} & set(off) or _due_runs(client, deployment, ["SCHEDULED", *UNDER_WAY]):
        return Standing(free=False)
    states = [
        run.state for run in _due_runs(client, deployment) if run.state and run.state.name != SUPERSEDED
    ]
    halted = states and (states[0].is_cancelled() or states[0].is_paused())
    return Standing(free=True, halted_at=states[0].timestamp.timestamp() if halted else None)


def announce(reason: str, settings: Settings) -> None:
    log.info("%s", reason)
    emit_event(ARRIVAL_EVENT, _resource(settings), payload={"reason": reason})


def excuse_ticks(
    client: SyncPrefectClient, deployment: UUID, workspace: Workspace, settings: Settings
) -> None:
    """A tick that the operator paused or cancelled was not missed."""
    if tick := missed_tick(workspace, settings, datetime.now(UTC)):
        paused = {"deployment", "schedule"} & set(switched_off(client, client.read_deployment(deployment)))
        cancelled = _due_runs(client, deployment, ["CANCELLED"], since=tick)
        if paused or any(map(_is_a_tick, cancelled)):
            note_tick(workspace)


def make_up_missed_ticks(
    client: SyncPrefectClient, deployment: UUID, workspace: Workspace, settings: Settings
) -> None:
    """However many ticks were missed, one run makes up for them."""
    excuse_ticks(client, deployment, workspace, settings)
    while late := [
        # One that has started before was approved, or retried, while nothing was there to run it.
        run
        for run in _due_runs(client, deployment, ["SCHEDULED"], limit=None)
        if _is_a_tick(run) and not run.start_time
    ]:
        for run in late:
            client.delete_flow_run(run.id)
    if tick := missed_tick(workspace, settings, datetime.now(UTC)):
        log.info("Making up the run that was due on %s", f"{tick:%Y-%m-%d %H:%M %Z}")
        client.create_flow_run_from_deployment(deployment, tags=["make-up"])


def only(deployment: UUID) -> DeploymentFilter:
    return DeploymentFilter.model_validate({"id": {"any_": [deployment]}})


def _due_runs(
    client: SyncPrefectClient,
    deployment: UUID,
    states: list[str] | None = None,
    since: datetime | None = None,
    limit: int | None = 10,
) -> list[FlowRun]:
    """Runs whose time has come, the latest first."""
    wanted = {
        "expected_start_time": {"before_": datetime.now(UTC), "after_": since},
        "state": {"type": {"any_": states}},
    }
    return client.read_flow_runs(
        flow_run_filter=FlowRunFilter.model_validate(wanted),
        deployment_filter=only(deployment),
        sort=FlowRunSort.EXPECTED_START_TIME_DESC,
        limit=limit,
    )


def _is_a_tick(run: FlowRun) -> bool:
    return run.auto_scheduled or "make-up" in run.tags


def _automation_name(project: str) -> str:
    return f"{project}: new sales"


def _resource(settings: Settings) -> dict[str, str]:
    return {"prefect.resource.id": f"previsa.project.{settings.project}"}
