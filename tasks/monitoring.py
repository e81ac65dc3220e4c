"""The step that scores earlier forecasts and raises alarms."""

from dataclasses import dataclass

import pandas as pd

from previsa.models import track_record
from previsa.models.monitoring.watch import watch
from previsa.settings import Settings
from previsa.tasks.history import History
from previsa.tasks.runs import Run
from previsa.tasks.step import Output, step


@dataclass(frozen=True)
class Monitoring:
    alarmed: frozenset[str]  # series that need a new tournament
    issued: pd.DataFrame
    output: Output


@step("Monitor")
def monitor(history: History, previous: Run | None, settings: Settings) -> Monitoring:
    issued = previous.state("record")["issued"] if previous else track_record.nothing_issued()
    accuracy = track_record.score(issued, history.panel)
    signals, alarms = watch(accuracy)
    fresh = alarms[alarms["ds"] == history.panel.origin]
    latest = track_record.freshest(accuracy[accuracy["ds"] == history.panel.origin])
    metrics = {"alarms": float(fresh["unique_id"].nunique()), **track_record.summarise(latest)}
    tables = {"accuracy": accuracy, "signals": signals, "alarms": alarms}
    return Monitoring(frozenset(fresh["unique_id"]), issued, Output(tables, metrics=metrics))
