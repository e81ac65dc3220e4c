"""One run of the pipeline, and a replay of several."""

from collections.abc import Sequence

from previsa.flows.planning import forecast_and_decide
from previsa.settings import Settings, load_settings
from previsa.tasks.approve import await_approval
from previsa.tasks.execution.batches import batch_runner
from previsa.tasks.execution.flow_runs import pipeline_flow
from previsa.tasks.execution.garbage import collecting_if_large
from previsa.tasks.gate import check_output
from previsa.tasks.ledger import build_history, open_ledger, update_ledger
from previsa.tasks.log import leave_artifacts, log_to_mlflow, publish_to_sql
from previsa.tasks.monitor import announce_alarms, monitor
from previsa.tasks.override import inherit, read_plans
from previsa.tasks.planning.plans import Plans
from previsa.tasks.publish import prune, publish
from previsa.tasks.read import load_sources, split_arrivals
from previsa.tasks.reading import Load
from previsa.tasks.reconcile import assign_groups
from previsa.tasks.storage.history import History
from previsa.tasks.storage.runs import Run
from previsa.tasks.storage.workspace import Workspace, locked_workspace
from previsa.tasks.validate import validate


@pipeline_flow("previsa-forecast")
def forecast_flow(sources: list[str] | None = None, settings: Settings | None = None) -> Run:
    """Loads `sources`, if any, and publishes a run."""
    settings = settings or load_settings()
    with locked_workspace(settings.workspace) as workspace:
        return run_pipeline(sources or [], workspace, settings)


@pipeline_flow("previsa-replay")
def replay_flow(source: str, last: int, settings: Settings | None = None) -> Run:
    """Publishes `last` + 1 runs, as though the last periods of `source` had arrived one by one."""
    settings = settings or load_settings()
    with locked_workspace(settings.workspace) as workspace:
        ledger = open_ledger(workspace)
        loads = load_sources([source], ledger, settings)
        validate(loads, ledger, settings, settings.driver_file)
        for arrival in split_arrivals(loads, last, ledger, settings):
            run = run_pipeline([], workspace, settings, arrival)
        return run


def run_pipeline(
    sources: Sequence[str], workspace: Workspace, settings: Settings, read: Sequence[Load] = ()
) -> Run:
    """`read` are loads that were read before."""
    previous = workspace.current()
    with collecting_if_large():  # cycles hold the loads and the ledger
        history, planned, plans = _take_in(sources, read, previous, workspace, settings)
    monitoring = monitor(history, previous, settings, plans.items, workspace.checkpoints)
    with batch_runner(workspace, settings) as run_batches:
        output = forecast_and_decide(planned, plans, monitoring, previous, settings, run_batches)
    output = check_output(history.output | monitoring.output | output, history.panel, settings)
    await_approval(output.tables, previous, workspace, settings)
    run = publish(output, history, planned, workspace, settings)
    announce_alarms(monitoring, run)
    mlflow_link = log_to_mlflow(run, workspace, settings)
    leave_artifacts(run, mlflow_link)
    if settings.publish_to:
        publish_to_sql(run, workspace, settings)
    prune(workspace, settings)
    return run


def _take_in(
    sources: Sequence[str],
    read: Sequence[Load],
    previous: Run | None,
    workspace: Workspace,
    settings: Settings,
) -> tuple[History, History, Plans]:
    """The steps up to storing the loads. Those, and the ledger, are let go when it returns."""
    ledger = open_ledger(workspace)
    draft = validate(
        [*read, *load_sources(sources, ledger, settings)], ledger, settings, settings.driver_file
    )
    history = build_history(draft, previous, settings)
    plans = read_plans(history, previous, settings)
    history, planned = assign_groups(history, inherit(history, plans), plans, settings)
    update_ledger(draft, workspace)
    return history, planned, plans
