"""The published runs as a table for the terminal."""

import pandas as pd

from previsa.tasks.storage.runs import Run
from previsa.tasks.storage.workspace import Workspace


def list_runs(workspace: Workspace) -> str:
    current = workspace.current_id()
    rows = [_row(run) | {"": "current" if run.id == current else ""} for run in workspace.runs()]
    if not rows:
        return "No runs yet. Start one with `previsa run FILE`."
    return "\n".join(line.rstrip() for line in pd.DataFrame(rows).to_string(index=False).splitlines())


def _row(run: Run) -> dict[str, str]:
    metrics = run.manifest["metrics"]
    return {
        "id": run.id,
        "published (UTC)": f"{pd.Timestamp(run.manifest['created']):%Y-%m-%d %H:%M}",
        "sales to": run.frequency.label(run.origin),
        "series": f"{metrics.get('series', 0):,.0f}",
        "alarms": f"{metrics.get('alarms', 0):,.0f}",
        "WAPE": f"{metrics['wape']:.1%}" if "wape" in metrics else "-",
        "built on": run.manifest["previous"] or "-",
    }
