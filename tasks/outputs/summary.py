"""A run in a few lines of plain text."""

from collections.abc import Callable

import pandas as pd

from previsa.console import counted, log
from previsa.models.panel.long_table import sums_by_period, whole
from previsa.models.panel.periods import Frequency
from previsa.tasks.storage.runs import Run

_ALARMS_SHOWN = 5
_GROUPS_SHOWN = 5


def show_run(run: Run, say: Callable[[str], None] = print) -> None:
    for warning in run.manifest["warnings"]:
        log.warning(warning)
    say(_describe_run(run))


def alarms_of(run: Run) -> pd.DataFrame:
    """For each series that alarmed at the run's origin, its row with the most at stake."""
    alarms = whole(run.long_table("alarms").where(run_origin=(run.origin, None)))
    return alarms[alarms["run_origin"] == run.origin].drop_duplicates("unique_id")


def _describe_run(run: Run) -> str:
    metrics, frequency, root = run.manifest["metrics"], run.frequency, run.path.parent.parent
    counts = sums_by_period(run.long_table("forecasts", ["ds"]), lambda rows: {"rows": rows["ds"].notna()})
    first, last = map(frequency.label, counts.index[[0, -1]])
    alarms = alarms_of(run)
    ranked_by = "value" if "value_at_stake" in alarms and alarms["value_at_stake"].notna().any() else "units"
    lines = [
        f"Published run {run.id}: {counted(int(counts['rows'].sum()), 'forecast')} for "
        f"{counted(metrics['series'], 'series', 'series')}, {first} to {last}.",
        *_describe_totals(run),
        f"{counted(len(alarms), 'alarm')}, most {ranked_by} first:" if len(alarms) else "No alarms.",
        *(f"  {describe_alarm(alarm, frequency)}" for _, alarm in alarms[:_ALARMS_SHOWN].iterrows()),
        f"Report: {root / 'report.html'}",
        f"Workbook: {root / 'current' / 'planner.xlsx'}",
        f"Tables: {root / 'current'}",
    ]
    return "\n".join(lines)


def _describe_totals(run: Run) -> list[str]:
    """The next period's total, and the largest groups of the first level. The first release kept none."""
    if "totals" not in run.table_names:
        return []
    totals = whole(run.long_table("totals").where(ds=(None, run.frequency.shift(run.origin, 2))))
    total, groups = totals.iloc[0], totals[1:]
    reconciled = run.manifest["settings"]["groups"]
    how = f"reconciled by {total['method']}" if reconciled else "the sum of the means"
    lines = [f"Total for {run.frequency.label(total['ds'])}, {how}: {_describe_total(total)}"]
    for level in groups["level"][:1]:
        rows = groups[groups["level"] == level].nlargest(
            _GROUPS_SHOWN, "value" if "value" in groups else "forecast"
        )
        lines += [f"  {level} {row['group']}: {_describe_total(row)}" for _, row in rows.iterrows()]
    return lines


def _describe_total(total: pd.Series) -> str:
    units = (
        f"{_amount(total['forecast'])} units (80%: {_amount(total['lo-80'])} to {_amount(total['hi-80'])})"
    )
    return f"a value of {_amount(total['value'])}, in {units}" if pd.notna(total.get("value")) else units


def _amount(number: float) -> str:
    return format(number, ",.0f" if number >= 10 else ".2g")


def describe_alarm(alarm: pd.Series, frequency: Frequency) -> str:
    units = _amount(alarm["units_at_stake"])
    worth = f", worth {_amount(alarm['value_at_stake'])}" if pd.notna(alarm.get("value_at_stake")) else ""
    return (
        f"{alarm['unique_id']}: sold {units} {'more' if alarm['direction'] == 'under' else 'fewer'} "
        f"than forecast since {frequency.label(alarm['since'])} ({alarm['bias_share']:+.0%}){worth}"
    )
