"""Runs in a few lines, for the terminal."""

import pandas as pd

from previsa.console import counted
from previsa.tasks.runs import Run
from previsa.tasks.workspace import Workspace


def describe_run(run: Run) -> str:
    metrics = run.manifest["metrics"]
    return (
        f"Published run {run.id}: {counted(metrics['forecasts'], 'forecast')}, "
        f"{counted(int(metrics['alarms']), 'new alarm')}.\nTables: {run.path.parent.parent / 'current'}"
    )


def list_runs(workspace: Workspace) -> str:
    rows = [{"id": run.id, "created": run.manifest["created"]} for run in workspace.runs()]
    return pd.DataFrame(rows).to_string(index=False)
