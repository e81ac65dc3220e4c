"""Runs the signals over the errors, period by period, and describes each alarm."""

import numpy as np
import pandas as pd

from previsa.models.monitoring.expectations import GROUP
from previsa.models.monitoring.groups import TOTAL
from previsa.models.monitoring.limits import CONSTANTS, rescale, start_tracker
from previsa.models.monitoring.signals import SIGNALS

# Signals also restart at this age, so that Brown's sum does not carry errors of long ago.
OLDEST = 60

_DATE = "datetime64[ns]"
SIGNAL_COLUMNS = {"unique_id": object, "ds": _DATE, "signal": object, "value": float, "limit": float}
ALARM_COLUMNS = {
    "unique_id": object,
    "ds": _DATE,
    "signal": object,
    "direction": object,
    "units_at_stake": float,
    "since": _DATE,
    "bias": float,
    "bias_share": float,
    "value": float,
    "limit": float,
}


def watch(errors: pd.DataFrame, limits: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The signals and the alarms. `limits` has ds, kind, signal, age, limit, for each period's signals."""
    rows, ids = pd.factorize(errors["unique_id"], sort=True)
    tracker = start_tracker(len(ids))
    limits_of = dict(list(limits.groupby("ds")))
    readings = []
    for period, now in errors.assign(row=rows).groupby("ds"):
        z, seen = np.zeros(len(ids)), np.zeros(len(ids), bool)
        z[now["row"]], seen[now["row"]] = now["z"], True
        observed = tracker.observe(z, CONSTANTS)
        now = now[["unique_id", "ds", "kind", "row"]].assign(age=observed.age[now["row"]].astype(int))
        restart = observed.age >= OLDEST
        for name, curves in limits_of[period].groupby("signal"):
            reading = now.merge(curves, on=["ds", "kind", "age"], validate="many_to_one")
            reading["value"] = SIGNALS[name](observed, CONSTANTS)[reading["row"]]
            restart[reading.loc[reading["value"].abs() > reading["limit"], "row"]] = True
            readings.append(reading)
        tracker = rescale(observed, z).restart(restart).where(seen, tracker)
    columns = [*SIGNAL_COLUMNS, "kind", "age"]
    signals = pd.concat(readings) if readings else pd.DataFrame(columns=columns)
    signals = signals.sort_values(["unique_id", "ds", "signal"], ignore_index=True)
    alarms = _describe(signals[signals["value"].abs() > signals["limit"]], errors)
    return _table(signals, SIGNAL_COLUMNS), _table(alarms, ALARM_COLUMNS)


def _describe(fired: pd.DataFrame, errors: pd.DataFrame) -> pd.DataFrame:
    """Dates each bias from the stretch of latest errors that is most clearly on its side."""
    position = pd.MultiIndex.from_frame(errors[["unique_id", "ds"]])
    ends = position.get_indexer(pd.MultiIndex.from_frame(fired[["unique_id", "ds"]]))
    z, error, forecast, periods = (errors[name].to_numpy() for name in ("z", "error", "forecast", "ds"))
    described = []
    for end, age, value in zip(ends, fired["age"], fired["value"], strict=True):
        backwards = np.arange(end, end - age, -1)
        clarity = np.cumsum(np.sign(value) * z[backwards]) / np.sqrt(np.arange(1, age + 1))
        stretch = backwards[: clarity.argmax() + 1]
        missed, expected = error[stretch].sum(), forecast[stretch].sum()
        share = missed / expected if expected > 0 else np.sign(missed)
        direction = "under" if value > 0 else "over"
        described.append((direction, abs(missed), periods[stretch[-1]], missed / len(stretch), share))
    names = ["direction", "units_at_stake", "since", "bias", "bias_share"]
    return fired.join(pd.DataFrame(described, columns=names, index=fired.index))


def _table(rows: pd.DataFrame, columns: dict[str, object]) -> pd.DataFrame:
    is_group = rows["kind"] == GROUP
    is_total = is_group & rows["unique_id"].astype(str).str.startswith(TOTAL)
    level = np.select([is_total, is_group], ["total", "group"], "series").astype(object)
    return rows[list(columns)].astype(columns).assign(level=level).reset_index(drop=True)
