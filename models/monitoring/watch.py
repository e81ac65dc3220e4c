"""Runs the tracking signals over the one-step errors of published forecasts."""

import numpy as np
import pandas as pd

from previsa.models.monitoring.signals import SIGNALS, Constants, Tracker

CONSTANTS = Constants(scale_smoothing=0.05, error_smoothing=0.2)
LIMITS = {"brown": 6.0, "trigg": 0.9}


def watch(accuracy: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The signals and the alarms tables."""
    rows = accuracy[accuracy["step"] == 1].assign(error=lambda frame: frame["y"] - frame["statistical"])
    errors = rows.pivot(index="unique_id", columns="ds", values="error")
    scale = rows.groupby("unique_id")["scale"].first().to_numpy()
    tracker = Tracker.start(0.8 * scale, scale**2)
    records = []
    for period in errors:
        error = errors[period].fillna(0).to_numpy()
        tracker = tracker.observe(error, CONSTANTS)
        alarmed = np.zeros(len(errors), bool)
        for name, limit in LIMITS.items():
            value = SIGNALS[name](tracker, CONSTANTS)
            alarmed |= abs(value) > limit
            for key, level, total in zip(errors.index, value, tracker.total, strict=True):
                records.append((key, period, name, level, limit, abs(total)))
        tracker = tracker.rescale(error, CONSTANTS).restart(alarmed)
    signals = pd.DataFrame(records, columns=["unique_id", "ds", "signal", "value", "limit", "units_at_stake"])
    alarms = signals[signals["value"].abs() > signals["limit"]]
    alarms = alarms.assign(direction=np.where(alarms["value"] > 0, "under", "over"))
    return signals.drop(columns="units_at_stake"), alarms
