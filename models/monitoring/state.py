"""What one run's monitoring leaves to the next. Only the alarms grow with the age of a workspace."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from previsa.models.monitoring.errors import nothing_expected
from previsa.models.monitoring.groups import Watched
from previsa.models.monitoring.limits import CONSTANTS, start_tracker
from previsa.models.monitoring.signals import Tracker
from previsa.models.monitoring.watch import ALARM_COLUMNS, Checkpoint
from previsa.models.panel.long_table import LongTable, Table, as_long, whole

_DATE = "datetime64[ns]"
_ALARMS = ALARM_COLUMNS | {"level": object, "run_origin": _DATE, "value_at_stake": float}
_SUMS = [field.name for field in fields(Tracker) if field.name != "latest"]
_LATEST = [f"latest_{back}" for back in range(CONSTANTS.window)]
_COLUMNS: dict[str, Mapping[str, object]] = {
    "residuals": {"unique_id": object, "kind": object, "ds": _DATE, "z": "float32"},
    "limits": {"ds": _DATE, "kind": object, "signal": object, "age": int, "limit": float, "window": int},
    "digests": {"ds": _DATE, "digest": object},
    "sums": {"unique_id": object, "ds": _DATE} | dict.fromkeys(_SUMS + _LATEST, float),
    "alarms": _ALARMS,
    "withdrawn": _ALARMS,
}
# How the periods in a workspace of format 1 were judged, and so still are.
_FORMAT_1 = {"window": 0}


@dataclass(frozen=True)
class MonitorState:
    expected: LongTable  # for each series, group and period, what the last run before it expected
    residuals: pd.DataFrame  # recent standardised errors of a sample of series, which set the limits
    limits: pd.DataFrame  # those that each period was first judged by, and the window of Brown's sum then
    digests: pd.DataFrame  # of the errors that the published signals ran on
    sums: pd.DataFrame  # the signals' running sums after the last period that is no longer reviewed
    alarms: pd.DataFrame
    withdrawn: pd.DataFrame

    @classmethod
    def of(cls, frames: Mapping[str, Table]) -> "MonitorState":
        """From the frames of any format, or from none. `as_expected` completes the expectations."""
        small = {}
        for name, columns in _COLUMNS.items():
            frame = whole(frames.get(name, pd.DataFrame()))
            missing = {column: _FORMAT_1.get(column, np.nan) for column in columns if column not in frame}
            small[name] = frame.assign(**missing)[list(columns)].astype(columns)
        return cls(as_long(frames.get("expected", nothing_expected())), **small)

    def checkpoint(self, watched: Watched, origin: pd.Timestamp) -> Checkpoint:
        """Where a review starts. If sales were withdrawn to before the checkpoint, the signals start anew."""
        tracker = start_tracker(len(watched.ids))
        if self.sums.empty:
            return Checkpoint(pd.Timestamp.min, tracker)
        if self.sums["ds"].iloc[0] > origin:
            return Checkpoint(origin, tracker)
        sums = self.sums.set_index("unique_id").reindex(watched.ids)
        stored = Tracker(**{name: sums[name].to_numpy() for name in _SUMS}, latest=sums[_LATEST].to_numpy().T)
        return Checkpoint(self.sums["ds"].iloc[0], stored.where(sums["ds"].notna().to_numpy(), tracker))


def sums_at(checkpoint: Checkpoint, watched: Watched) -> pd.DataFrame:
    sums = {name: getattr(checkpoint.tracker, name) for name in _SUMS}
    latest = dict(zip(_LATEST, checkpoint.tracker.latest, strict=True))
    return pd.DataFrame({"unique_id": watched.ids, "ds": checkpoint.period} | sums | latest)
