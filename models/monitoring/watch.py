"""Runs the signals over the errors, period by period, and describes each alarm."""

from dataclasses import dataclass, replace
from functools import cached_property
from hashlib import sha256

import numpy as np
import pandas as pd

from previsa.models.monitoring.errors import Errors, PublishedErrors
from previsa.models.monitoring.expectations import KINDS
from previsa.models.monitoring.limits import CONSTANTS, rescale
from previsa.models.monitoring.signals import SIGNALS, Tracker
from previsa.models.panel.arrays import ratio
from previsa.models.panel.long_table import Span, joined

# Signals also restart at this age, so that no sum carries errors of long ago.
OLDEST = 60

_DATE = "datetime64[ns]"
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


@dataclass(frozen=True)
class Checkpoint:
    """The running sums after a period."""

    period: pd.Timestamp
    tracker: Tracker


@dataclass(frozen=True)
class _Readings:
    values: np.ndarray  # (row, period, signal)
    bounds: np.ndarray  # the same; NaN where nothing was judged
    ages: np.ndarray  # (row, period)
    kept: Tracker


@dataclass(frozen=True)
class Watch:
    """The signals of the periods after `start`. They are worked out for the rows that are asked for."""

    errors: PublishedErrors
    limits: pd.DataFrame
    start: Checkpoint
    next_start: pd.Timestamp

    def alarms(self) -> tuple[pd.DataFrame, Checkpoint]:
        """With the checkpoint at `next_start`."""
        alarms, trackers = [], []
        for part, errors in self.errors:
            rows = np.arange(len(self.errors.z))[part]
            readings = self._read(rows)
            cells = row, column, _ = np.nonzero(np.abs(readings.values) > readings.bounds)
            fired = self._table(rows, readings, cells)
            alarms.append(
                _describe(fired, errors, self.errors.periods, row, column, readings.ages[row, column])
            )
            trackers.append(readings.kept)
        return joined(alarms), Checkpoint(self.next_start, Tracker.joined(trackers))

    def signals(self, ids: Span = (None, None), periods: pd.DatetimeIndex | None = None) -> pd.DataFrame:
        """By id, period and signal."""
        order, names = self._by_id
        rows = order[slice(*(None if name is None else names.searchsorted(name) for name in ids))]
        readings = self._read(rows)
        wanted = self.errors.periods.isin(self.errors.periods if periods is None else periods)
        return self._table(rows, readings, np.nonzero(~np.isnan(readings.bounds) & wanted[:, None]))

    def digests(self) -> pd.DataFrame:
        """ds, digest: of each period's errors. Its signals stand if its own and all earlier ones do."""
        names, digests = pd.util.hash_array(self.errors.watched.ids.to_numpy(), categorize=False), {}
        for period, kind, z in zip(self.errors.periods, self.errors.kind.T, self.errors.z.T, strict=True):
            judged = ~np.isnan(z)
            digests[period] = sha256(b"".join(one[judged].tobytes() for one in (names, kind, z))).hexdigest()
        return pd.DataFrame({"ds": self.errors.periods, "digest": np.array(list(digests.values()), object)})

    @cached_property
    def _by_id(self) -> tuple[np.ndarray, pd.Index]:
        order = np.argsort(self.errors.watched.ids.to_numpy(), kind="stable")
        return order, self.errors.watched.ids[order]

    @cached_property
    def _names(self) -> np.ndarray:
        return np.array(sorted(self.limits["signal"].unique()), object)

    @cached_property
    def _levels(self) -> np.ndarray:
        return self.errors.watched.levels

    @cached_property
    def _curves(self) -> list[tuple[pd.Timestamp, int, np.ndarray]]:
        """For each period that is reviewed, the window of Brown's sum and the limits."""
        periods = self.errors.periods
        limits = self.limits[self.limits["ds"].isin(periods[periods > self.start.period])]
        return [
            (period, curves["window"].iloc[0], _by_kind_and_age(curves, self._names))
            for period, curves in limits.groupby("ds")
        ]

    def _read(self, rows: np.ndarray) -> _Readings:
        errors, kinds = self.errors.z[rows], self.errors.kind[rows]
        values, bounds = np.full((2, *errors.shape, len(self._names)), np.nan)
        ages = np.zeros(errors.shape, int)
        tracker = kept = self.start.tracker.take(rows)
        for period, window, limits in self._curves:
            column, constants = self.errors.periods.get_loc(period), replace(CONSTANTS, window=window)
            seen, z = ~np.isnan(errors[:, column]), np.nan_to_num(errors[:, column])
            observed = tracker.observe(z, constants)
            ages[:, column] = observed.age
            bounds[seen, column] = limits[kinds[seen, column], ages[seen, column]]
            values[:, column] = np.transpose([SIGNALS[name](observed, constants) for name in self._names])
            restart = (np.abs(values[:, column]) > bounds[:, column]).any(axis=1) | (observed.age >= OLDEST)
            tracker = rescale(observed, z).restart(restart).where(seen, tracker)
            if period <= self.next_start:
                kept = tracker
        return _Readings(values, bounds, ages, kept)

    def _table(self, rows: np.ndarray, readings: _Readings, cells: tuple[np.ndarray, ...]) -> pd.DataFrame:
        place, column, signal = cells
        columns = {
            "unique_id": self.errors.watched.ids.to_numpy()[rows[place]],
            "ds": self.errors.periods.to_numpy(_DATE)[column],
            "signal": self._names[signal],
            "value": readings.values[cells],
            "limit": readings.bounds[cells],
            "level": self._levels[rows[place]],
        }
        return pd.DataFrame(columns, copy=False)


def _by_kind_and_age(curves: pd.DataFrame, names: np.ndarray) -> np.ndarray:
    """(kind, age, signal); NaN for a signal that was not watched."""
    table = np.full((len(KINDS), OLDEST + 1, len(names)), np.nan)
    kinds, signals = (
        pd.Index(KINDS).get_indexer(curves["kind"]),
        pd.Index(names).get_indexer(curves["signal"]),
    )
    table[kinds, curves["age"], signals] = curves["limit"]
    return table


def _describe(
    fired: pd.DataFrame,
    errors: Errors,
    dates: pd.DatetimeIndex,
    rows: np.ndarray,
    ends: np.ndarray,
    ages: np.ndarray,
) -> pd.DataFrame:
    """Dates each bias from the stretch of latest errors that is most clearly on its side."""
    side = np.sign(fired["value"].to_numpy())
    parts = (errors.z, errors.error, errors.forecast, errors.value, np.broadcast_to(1.0, errors.z.shape))
    sums, best = np.zeros((2, len(parts), len(rows)))
    clearest, since = np.full(len(rows), -np.inf), ends.copy()
    for back in range(errors.z.shape[1]):
        growing = np.flatnonzero((sums[-1] < ages) & (ends >= back))
        growing = growing[~np.isnan(errors.z[rows[growing], ends[growing] - back])]
        sums[:, growing] += [part[rows[growing], ends[growing] - back] for part in parts]
        clarity = side[growing] * sums[0, growing] / np.sqrt(sums[-1, growing])
        # The signals leave out the latest revisions, but the units must be on the side that the alarm names.
        clarity[side[growing] * sums[1, growing] < 0] -= 1e6
        clearer = clarity > clearest[growing]
        found = growing[clearer]
        clearest[found], since[found], best[:, found] = clarity[clearer], ends[found] - back, sums[:, found]
    _, missed, expected, value, periods = best
    described = fired.assign(
        direction=np.where(side > 0, "under", "over").astype(object),
        units_at_stake=np.abs(missed),
        since=dates.to_numpy(_DATE)[since],
        bias=missed / periods,
        bias_share=np.where(expected > 0, ratio(missed, expected), np.sign(missed)),
        value_at_stake=np.abs(value),
    )
    return described[[*ALARM_COLUMNS, "level", "value_at_stake"]].reset_index(drop=True)
