"""The steps that score earlier forecasts, raise alarms and announce them."""

from dataclasses import dataclass

import pandas as pd
from prefect.events import emit_event

from previsa.console import counted, log
from previsa.models.evaluation import track_record
from previsa.models.monitoring.groups import memberships
from previsa.models.monitoring.review import Review, next_state, review
from previsa.models.panel import Panel
from previsa.models.tournament import Tournament
from previsa.settings import Settings
from previsa.tasks.execution.step import step
from previsa.tasks.outputs.summary import describe_alarm
from previsa.tasks.storage.history import History
from previsa.tasks.storage.output import Output, prefixed
from previsa.tasks.storage.runs import Run

ALARM_EVENT = "previsa.alarms.raised"
_ALARMS_IN_EVENT = 10


@dataclass(frozen=True)
class Monitoring:
    review: Review
    members: pd.DataFrame
    pending: pd.DataFrame  # published forecasts that have not met their sales
    output: Output

    @property
    def accuracy(self) -> pd.DataFrame:
        return self.output.tables["accuracy"]


class _StoredRecord:
    """All that the runs up to one have published. It is long, so it is read a column at a time."""

    def __init__(self, run: Run) -> None:
        self._run, self._pending = run, run.state("record")["issued"]

    def __getitem__(self, name: str) -> pd.Series:
        if "mean" not in self._pending:
            # Format 1 kept no mean, and kept the scored forecasts here as well.
            return self._pending["forecast" if name == "mean" else name]
        return pd.concat([self._run.table("accuracy", [name])[name], self._pending[name]], ignore_index=True)


@step("Monitor")
def monitor(
    history: History, previous: Run | None, settings: Settings, items: pd.DataFrame | None = None
) -> Monitoring:
    """Where `items` have a unit_value, it ranks the alarms."""
    panel, members = history.panel, memberships(history.attributes)
    state = previous.state("monitor") if previous else {}
    values = (
        None if items is None else items.set_index("unique_id")["unit_value"].reindex(panel.ids).to_numpy()
    )
    reviewed = review(panel, members, state, settings, values)
    issued = _StoredRecord(previous) if previous else track_record.nothing_issued()
    accuracy, pending = track_record.settle(issued, panel)
    standing = reviewed.alarms[reviewed.alarms["run_origin"] == panel.origin]
    scored = track_record.summarise(track_record.freshest(accuracy[accuracy["ds"] == panel.origin]))
    if scored:
        log.info(
            "Accuracy in %s: forecasts were off by %.1f%% of sales (seasonal naive: %.1f%%)",
            panel.frequency.label(panel.origin),
            100 * scored["wape"],
            100 * scored["wape_seasonal_naive"],
        )
    output = Output(
        tables={
            "accuracy": accuracy,
            "signals": _all_signals(reviewed, previous),
            "alarms": reviewed.alarms,
            "withdrawn_alarms": reviewed.withdrawn,
        },
        metrics={"alarms": standing["unique_id"].nunique(), **scored},
        warnings=_warnings(history, previous, reviewed, state),
    )
    return Monitoring(reviewed, members, pending, output)


def _all_signals(reviewed: Review, previous: Run | None) -> pd.DataFrame:
    if previous is None or reviewed.reviewed_after == pd.Timestamp.min:
        return reviewed.signals
    earlier = previous.table("signals", list(reviewed.signals))
    signals = pd.concat([earlier[earlier["ds"] <= reviewed.reviewed_after], reviewed.signals])
    return signals.take(pd.factorize(signals["unique_id"], sort=True)[0].argsort(kind="stable"))


def _warnings(
    history: History, previous: Run | None, reviewed: Review, state: dict[str, pd.DataFrame]
) -> list[str]:
    if previous is None:
        return []
    warnings, frequency = [], history.panel.frequency
    if (withdrawn := len(reviewed.withdrawn) - len(state["withdrawn"])) > 0:
        warnings.append(f"Restated sales took back {counted(withdrawn, 'alarm')}: see withdrawn_alarms.")
    if (unseen := int(frequency.distance(state["expected"]["ds"].max(), history.panel.origin))) > 0:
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
    one_step = tournament.backtest.loc[tournament.backtest["step"] == 1, ["unique_id", "ds", "y", "forecast"]]
    record = {"issued": track_record.issue(monitoring.pending, forecasts, panel), "backtest": one_step}
    return Output(state=prefixed("record", record) | prefixed("monitor", watched))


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
