"""A run in a few lines of plain text."""

from collections.abc import Callable

import pandas as pd

from previsa.console import counted, log
from previsa.models.panel.periods import Frequency
from previsa.tasks.storage.runs import Run

_ALARMS_SHOWN = 5


def show_run(run: Run, say: Callable[[str], None] = print) -> None:
    for warning in run.manifest["warnings"]:
        log.warning(warning)
    say(_describe_run(run))


def _describe_run(run: Run) -> str:
    metrics, frequency, root = run.manifest["metrics"], run.frequency, run.path.parent.parent
    forecasts, alarms = run.table("forecasts"), run.table("alarms")
    first, last = (frequency.label(period) for period in forecasts["ds"].agg(["min", "max"]))
    alarms = alarms[alarms["run_origin"] == run.origin].drop_duplicates("unique_id")
    lines = [
        f"Published run {run.id}: {counted(len(forecasts), 'forecast')} for "
        f"{counted(metrics['series'], 'series', 'series')}, {first} to {last}.",
        f"{counted(len(alarms), 'alarm')}, most units first:" if len(alarms) else "No alarms.",
        *(f"  {describe_alarm(alarm, frequency)}" for _, alarm in alarms[:_ALARMS_SHOWN].iterrows()),
        f"Report: {root / 'report.html'}",
        f"Workbook: {root / 'current' / 'planner.xlsx'}",
        f"Tables: {root / 'current'}",
    ]
    return "\n".join(lines)


def describe_alarm(alarm: pd.Series, frequency: Frequency) -> str:
    units = format(alarm["units_at_stake"], ",.0f" if alarm["units_at_stake"] >= 10 else ".2g")
    return (
        f"{alarm['unique_id']}: sold {units} {'more' if alarm['direction'] == 'under' else 'fewer'} "
        f"than forecast since {frequency.label(alarm['since'])} ({alarm['bias_share']:+.0%})"
    )
