"""The series and the alarms of a run, as both the page and the workbook list them."""

import pandas as pd

from previsa.models.monitoring.watch import ALARM_COLUMNS
from previsa.tasks.storage.runs import Run

ORDER_AMOUNTS = [
    "order_now",
    "stock_position",
    "safety_stock",
    "reorder_point",
    "order_up_to",
    "order_quantity",
]


def standing_alarms(run: Run) -> pd.DataFrame:
    """One row for each series and period that raised an alarm: this run's first, then by units at stake."""
    # Without the user's key columns, which may bear any name.
    alarms = run.table("alarms")[[*ALARM_COLUMNS, "level", "run_origin"]]
    alarms = alarms.sort_values(["units_at_stake", "signal"], ascending=[False, True])
    key = ["unique_id", "ds"]
    signals = alarms.sort_values("signal").groupby(key)["signal"].agg(", ".join).rename("signals")
    alarms = alarms.drop_duplicates(key).join(signals, on=key)
    # A series that alarmed twice in one run counts once among this run's.
    of_this_run = alarms["run_origin"] == run.origin
    alarms["is_new"] = of_this_run & ~alarms["unique_id"].where(of_this_run).duplicated()
    return alarms.sort_values("is_new", ascending=False, kind="stable", ignore_index=True)


def described_series(run: Run) -> tuple[pd.DataFrame, list[str]]:
    """The series table by id, and which of its columns are the user's keys and attributes."""
    series = run.table("series").sort_values("unique_id", ignore_index=True)
    texts = series.select_dtypes(["object", "string"]).columns.drop(["unique_id", "demand_class"])
    # A single key only repeats the id.
    attributes = [name for name in texts if not series[name].equals(series["unique_id"])]
    return series.fillna(dict.fromkeys(attributes, "")), attributes
