"""The step that makes a run visible, in one move."""

from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from importlib.metadata import version
from uuid import uuid4

from previsa.console import log
from previsa.models.panel.long_table import LongTable, in_chunks
from previsa.settings import Settings
from previsa.tasks.execution.step import step
from previsa.tasks.outputs.report import write_report
from previsa.tasks.storage.atomic import discard, staged
from previsa.tasks.storage.history import History
from previsa.tasks.storage.output import Output
from previsa.tasks.storage.parquet import CHUNK_ROWS
from previsa.tasks.storage.runs import Run, without_secrets
from previsa.tasks.storage.workspace import Workspace

# MLflow's log is made up from the run folders, but one that is down for good must not fill the disk.
_RUNS_THAT_WAIT_FOR_MLFLOW = 36
# With more, writing takes some seconds.
_MOST_SERIES_IN_SILENCE = 5_000


@step("Publish")
def publish(
    output: Output, history: History, planned: History, workspace: Workspace, settings: Settings
) -> Run:
    """`planned` is `history` with what successors inherit."""
    path, previous = workspace.next_run_path(), workspace.current()
    manifest = {
        "id": path.name,
        "uid": uuid4().hex,
        "previous": previous.id if previous else None,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "version": version("previsa"),
        "origin": f"{history.panel.origin:%Y-%m-%d}",
        "frequency": history.panel.frequency.name,
        "keys": history.keys,
        "fingerprint": history.fingerprint,
        "settings": without_secrets(settings.model_dump(mode="json")),
    }
    short = {name: table for name, table in output.tables.items() if len(table) <= CHUNK_ROWS}
    long = {name: in_chunks(table, CHUNK_ROWS) for name, table in output.tables.items() if name not in short}
    output = replace(
        output,
        tables={name: planned.with_keys(table) for name, table in short.items()},
        long_tables={
            name: LongTable(partial(map, planned.with_keys, table))
            for name, table in (long | output.long_tables).items()
        },
    )
    with staged(path) as draft:
        _announce("the tables", history)
        run = Run.write(draft, output, manifest)
        _announce("the report and the workbook", history)
        write_report(run)
    switch_to(Run(path), workspace, settings)
    discard(workspace.checkpoints)
    return Run(path)


def _announce(what: str, history: History) -> None:
    if len(history.panel.ids) > _MOST_SERIES_IN_SILENCE:
        log.info("Writing %s", what)


def switch_to(run: Run, workspace: Workspace, settings: Settings) -> None:
    """Makes `run` current, having noted what must follow it in case the process dies first."""
    workspace.mark_pending("mlflow")
    if settings.publish_to:
        workspace.mark_pending("sql")
    workspace.make_current(run)


@step("Prune old runs")
def prune(workspace: Workspace, settings: Settings) -> None:
    """Each run carries the whole record of forecasts and alarms, so later runs need none of the old ones."""
    spare = _RUNS_THAT_WAIT_FOR_MLFLOW if workspace.is_pending("mlflow") else 0
    for run in workspace.runs()[: -(settings.keep_runs + spare)]:
        if run.path.name != workspace.current_id():
            discard(run.path)
