"""The steps that score earlier forecasts, raise alarms and announce them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from prefect.events import emit_event

from previsa.console import counted, log
from previsa.models.evaluation import track_record
from previsa.models.monitoring.groups import memberships
from previsa.models.monitoring.review import Review, next_state, review
from previsa.models.panel import Panel
from previsa.models.panel.long_table import LongTable, Table, whole
from previsa.models.tournament import Tournament
from previsa.settings import Settings
from previsa.tasks.execution.step import step
from previsa.tasks.outputs.summary import describe_alarm
from previsa.tasks.storage.expectations import AHEAD, carry_expectations, last_expected, without_repeats
from previsa.tasks.storage.history import History
from previsa.tasks.storage.output import Output, prefixed
from previsa.tasks.storage.parts import GrowingTables
from previsa.tasks.storage.record import StoredRecord, issue, settle_record
from previsa.tasks.storage.runs import Run
from previsa.tasks.storage.signals import store_signals

ALARM_EVENT = "previsa.alarms.raised"
_ALARMS_IN_EVENT = 10
_ALARM_TABLES = {"alarms": "alarms", "withdrawn": "withdrawn_alarms"}


@dataclass(frozen=True)
class Monitoring:
    """It owns the files that its outputs link to, so it must outlive their publishing."""

    review: Review
    members: pd.DataFrame
    freshest: LongTable  # of the scored forecasts, the last one published before each period
    output: Output
    record: StoredRecord | None  # as the previous run left it
    growing: GrowingTables


@step("Monitor")
def monitor(
    history: History,
    previous: Run | None,
    settings: Settings,
    items: pd.DataFrame | None = None,
    scratch: Path | None = None,
) -> Monitoring:
    """Where `items` have a unit_value, it ranks the alarms. The long tables are written in `scratch`."""
    panel, members = history.panel, memberships(history.attributes)
    values = (
        None if items is None else items.set_index("unique_id")["unit_value"].reindex(panel.ids).to_numpy()
    )
    growing = GrowingTables(previous, len(panel.ids) * settings.horizon, history.with_keys, scratch)
    state = _state_of(previous) if previous else {}
    state["expected"] = carry_expectations(previous, panel, growing)
    reviewed, watch = review(panel, members, state, settings, values)
    store_signals(watch, reviewed.state.digests, previous, growing)
    del watch  # its matrices would add to the peak of what follows
    record = StoredRecord(previous) if previous else None
    freshest = settle_record(record, panel, settings.horizon, growing)
    standing = reviewed.alarms[reviewed.alarms["run_origin"] == panel.origin]
    scored = track_record.summarise(whole(freshest.where(ds=(panel.origin, None))))
    if scored:
        log.info(
            "Accuracy in %s: forecasts were off by %.1f%% of sales (seasonal naive: %.1f%%)",
            panel.frequency.label(panel.origin),
            100 * scored["wape"],
            100 * scored["wape_seasonal_naive"],
        )
    output = Output(
        tables={"alarms": reviewed.alarms, "withdrawn_alarms": reviewed.withdrawn},
        metrics={"alarms": standing["unique_id"].nunique(), **scored},
        warnings=_warnings(history, previous, reviewed),
        links=dict(growing.links),
    )
    return Monitoring(reviewed, members, freshest, output, record, growing)


def _state_of(run: Run) -> dict[str, Table]:
    """Formats 1 and 2 have copies of the alarms in their state. Later ones keep only the tables."""
    tables = {
        name: run.long_table(table) for name, table in _ALARM_TABLES.items() if table in run.table_names
    }
    return {**tables, **run.long_state("monitor")}


def _warnings(history: History, previous: Run | None, reviewed: Review) -> list[str]:
    if previous is None:
        return []
    warnings, frequency = [], history.panel.frequency
    if (withdrawn := len(reviewed.withdrawn) - len(whole(_state_of(previous)["withdrawn"]))) > 0:
        warnings.append(f"Restated sales took back {counted(withdrawn, 'alarm')}: see withdrawn_alarms.")
    if (unseen := int(frequency.distance(last_expected(previous), history.panel.origin))) > 0:
        warnings.append(
            f"{counted(unseen, frequency.noun)} lay beyond the last run's horizon, with no forecast to check."
        )
    return warnings


@step("Record forecasts")
def record_forecasts(
    monitoring: Monitoring, panel: Panel, tournament: Tournament, forecasts: pd.DataFrame
) -> Output:
    """What the next run will hold its sales against."""
    watched = next_state(monitoring.review, tournament, forecasts, panel, monitoring.members)
    issued = issue(monitoring.record, forecasts, panel, monitoring.growing)
    state = prefixed(
        "monitor", {name: watched[name] for name in watched.keys() - {"expected", *_ALARM_TABLES}}
    )
    state[AHEAD] = without_repeats(watched["expected"], forecasts)
    state["record.backtest"] = _before_the_record(tournament.backtest, monitoring.freshest, panel)
    return issued | Output(state=state, links=dict(monitoring.growing.links))


def _before_the_record(backtest: pd.DataFrame, freshest: LongTable, panel: Panel) -> pd.DataFrame:
    """The one-step backtest, which the report shows where no published forecast was scored."""
    tested = backtest.loc[backtest["step"] == 1, ["unique_id", "ds", "y", "forecast"]]
    # A spare row and column take what the panel lacks.
    actuals, scored = track_record.Actuals(panel), np.zeros(np.add(panel.values.shape, 1), bool)
    for chunk in freshest.select("unique_id", "ds"):
        scored[actuals.cells(chunk)] = True
    return tested[~scored[actuals.cells(tested)]]


@step("Announce alarms")
def announce_alarms(monitoring: Monitoring, run: Run) -> None:
    """Emits one Prefect event if the run raised new alarms, for an automation to send on."""
    alarms = monitoring.review.new_alarms.drop_duplicates("unique_id")
    if alarms.empty:
        return
    project = run.manifest["settings"]["project"]
    emit_event(
        ALARM_EVENT,
        resource={"prefect.resource.id": f"previsa.project.{project}", "prefect.resource.name": project},
        payload={
            "run": run.id,
            "period": run.frequency.label(run.origin),
            "count": len(alarms),
            "top": [
                describe_alarm(alarm, run.frequency) for _, alarm in alarms[:_ALARMS_IN_EVENT].iterrows()
            ],
            "report": str(run.path / "report.html"),
        },
    )
