"""The deployment that `previsa serve` registers, and the state of its runs."""

from datetime import UTC, datetime
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.deployments.runner import RunnerDeployment
from prefect.events import DeploymentEventTrigger, emit_event
from prefect.exceptions import ObjectNotFound
from prefect.flows import Flow, load_flow_from_entrypoint
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from previsa.console import log
from previsa.errors import SettingsError
from previsa.settings import Settings
from previsa.tasks.execution.recovery import UNDER_WAY
from previsa.tasks.serving.schedule import missed_tick
from previsa.tasks.storage.workspace import Workspace

ARRIVAL_EVENT = "previsa.sales.arrived"
ENTRYPOINT = "previsa.flows.unattended.unattended_flow"


def describe(client: SyncPrefectClient, workspace: Workspace, settings: Settings) -> RunnerDeployment:
    """Settings are no parameters: each run reads them itself, so that Prefect never holds a password."""
    flow: Flow[..., None] = load_flow_from_entrypoint(ENTRYPOINT)
    owner = f"workspace {workspace.id}"
    try:
        registered = client.read_deployment_by_name(f"{flow.name}/{settings.project}").version
    except ObjectNotFound:
        registered = owner
    if registered != owner:
        raise SettingsError(
            f'The deployment "{flow.name}/{settings.project}" on this Prefect server is not this '
            "workspace's.\nChoose another --project, or delete that deployment."
        )
    trigger = DeploymentEventTrigger.model_validate(
        {
            "name": f"{settings.project}: new sales",
            "expect": [ARRIVAL_EVENT],
            "match": _resource(settings),
            "parameters": {"only_if_new": True},
        }
    )
    deployment = flow.to_deployment(
        settings.project,
        schedule=Cron(settings.cron, timezone=settings.timezone),
        triggers=[trigger],
        paused=False,
        version=owner,
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
    assert isinstance(deployment, RunnerDeployment)
    return deployment


def announce(reason: str, settings: Settings) -> None:
    log.info("%s", reason)
    emit_event(ARRIVAL_EVENT, _resource(settings), payload={"reason": reason})


def make_up_missed_ticks(
    client: SyncPrefectClient, deployment: UUID, workspace: Workspace, settings: Settings
) -> None:
    """However many ticks were missed, one run makes up for them."""
    now = datetime.now(UTC)
    late = _overdue(client, deployment, now)
    for run in late:
        if run.auto_scheduled or "make-up" in run.tags:
            client.delete_flow_run(run.id)
    if tick := missed_tick(workspace, settings, now):
        log.info("Making up the run that was due on %s", f"{tick:%Y-%m-%d %H:%M %Z}")
        client.create_flow_run_from_deployment(deployment, tags=["make-up"])


def is_idle(client: SyncPrefectClient, deployment: UUID) -> bool:
    under_way = FlowRunFilter.model_validate({"state": {"type": {"any_": UNDER_WAY}}})
    return not (
        _overdue(client, deployment, datetime.now(UTC))
        or client.read_flow_runs(flow_run_filter=under_way, deployment_filter=only(deployment), limit=1)
    )


def only(deployment: UUID) -> DeploymentFilter:
    return DeploymentFilter.model_validate({"id": {"any_": [deployment]}})


def _overdue(client: SyncPrefectClient, deployment: UUID, now: datetime) -> list[FlowRun]:
    waiting = {"state": {"type": {"any_": ["SCHEDULED"]}}, "expected_start_time": {"before_": now}}
    return client.read_flow_runs(
        flow_run_filter=FlowRunFilter.model_validate(waiting), deployment_filter=only(deployment)
    )


def _resource(settings: Settings) -> dict[str, str]:
    return {"prefect.resource.id": f"previsa.project.{settings.project}"}
