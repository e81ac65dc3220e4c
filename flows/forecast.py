"""One run of the pipeline, and a replay of several."""

from previsa.settings import Settings, load_settings
from previsa.tasks.assembly import assemble
from previsa.tasks.batches import batch_runner
from previsa.tasks.deciding import decide
from previsa.tasks.flow_runs import pipeline_flow
from previsa.tasks.forecasting import forecast
from previsa.tasks.gate import check_output
from previsa.tasks.ingestion import load_sources, split_arrivals, update_ledger, validate
from previsa.tasks.monitoring import announce_alarms, monitor
from previsa.tasks.planning.steps import inherit, read_plans
from previsa.tasks.publishing import prune, publish
from previsa.tasks.reading import Load
from previsa.tasks.runs import Run
from previsa.tasks.sql import publish_to_sql
from previsa.tasks.tracking.artifacts import leave_artifacts
from previsa.tasks.tracking.mlflow_log import log_to_mlflow
from previsa.tasks.workspace import Workspace, locked_workspace


@pipeline_flow("previsa-forecast")
def forecast_flow(sources: list[str] | None = None, settings: Settings | None = None) -> Run:
    """Loads `sources`, if any, and publishes a run."""
    settings = settings or load_settings()
    with locked_workspace(settings.workspace) as workspace:
        loads = load_sources(sources or [], workspace, settings)
        return run_pipeline(loads, workspace, settings)


@pipeline_flow("previsa-replay")
def replay_flow(source: str, last: int, settings: Settings | None = None) -> Run:
    """Publishes `last` + 1 runs, as though the last periods of `source` had arrived one by one."""
    settings = settings or load_settings()
    with locked_workspace(settings.workspace) as workspace:
        loads = validate(load_sources([source], workspace, settings), workspace, settings)
        for arrival in split_arrivals(loads, last, workspace, settings):
            run = run_pipeline(arrival, workspace, settings)
        return run


def run_pipeline(loads: list[Load], workspace: Workspace, settings: Settings) -> Run:
    previous = workspace.current()
    loads = validate(loads, workspace, settings)
    plans = read_plans(loads, workspace, settings)
    history = update_ledger(loads, workspace, settings)
    monitoring = monitor(history, previous, settings)
    planned = inherit(history, plans)
    with batch_runner(workspace, settings) as run_batches:
        tournament = forecast(planned.panel, monitoring, previous, settings, run_batches, plans.reshaped)
        decided = decide(planned, tournament, plans, monitoring.accuracy, settings, run_batches)
    output = assemble(planned, monitoring, tournament, decided)
    run = publish(check_output(output, history.panel, settings), history, workspace, settings)
    announce_alarms(monitoring, run)
    mlflow_link = log_to_mlflow(run, workspace, settings)
    leave_artifacts(run, mlflow_link)
    if settings.publish_to:
        publish_to_sql(run, workspace, settings)
    prune(workspace, settings)
    return run
