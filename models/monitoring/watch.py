"""Runs the signals over the errors, period by period, and describes each alarm."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from previsa.models.monitoring.errors import Errors
from previsa.models.monitoring.expectations import KINDS
from previsa.models.monitoring.limits import CONSTANTS, rescale
from previsa.models.monitoring.signals import SIGNALS, Tracker
from previsa.models.panel.arrays import ratio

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


def watch(
    errors: Errors, limits: pd.DataFrame, start: Checkpoint, next_start: pd.Timestamp
) -> tuple[pd.DataFrame, pd.DataFrame, Checkpoint]:
    """The signals and the alarms of the periods after `start`, and the checkpoint at `next_start`."""
    names = np.array(sorted(limits["signal"].unique()), object)
    values, bounds = np.full((2, *errors.z.shape, len(names)), np.nan)
    ages = np.zeros(errors.z.shape, int)
    tracker = kept = start.tracker
    for period, curves in limits[limits["ds"] > start.period].groupby("ds"):
        if period not in errors.periods:
            continue
        column = errors.periods.get_loc(period)
        constants = replace(CONSTANTS, window=curves["window"].iloc[0])
        seen, z = ~np.isnan(errors.z[:, column]), np.nan_to_num(errors.z[:, column])
        observed = tracker.observe(z, constants)
        ages[:, column] = observed.age
        bounds[seen, column] = _by_kind_and_age(curves, names)[errors.kind[seen, column], ages[seen, column]]
        values[:, column] = np.transpose([SIGNALS[name](observed, constants) for name in names])
        restart = (np.abs(values[:, column]) > bounds[:, column]).any(axis=1) | (observed.age >= OLDEST)
        tracker = rescale(observed, z).restart(restart).where(seen, tracker)
        if period <= next_start:
            kept = tracker
    ids = errors.watched.ids.to_numpy()
    by_id = np.argsort(ids)
    place, column, signal = np.nonzero(~np.isnan(bounds)[by_id])
    cells = row, _, _ = by_id[place], column, signal
    columns = {
        "unique_id": ids[row],
        "ds": errors.periods.to_numpy(_DATE)[column],
        "signal": names[signal],
        "value": values[cells],
        "limit": bounds[cells],
        "level": errors.watched.levels[row],
    }
    signals = pd.DataFrame(columns, copy=False)
    fired = np.abs(values[cells]) > bounds[cells]
    alarms = _describe(signals[fired], errors, row[fired], column[fired], ages[row[fired], column[fired]])
    return signals, alarms, Checkpoint(next_start, kept)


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
    fired: pd.DataFrame, errors: Errors, rows: np.ndarray, ends: np.ndarray, ages: np.ndarray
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
        since=errors.periods.to_numpy(_DATE)[since],
        bias=missed / periods,
        bias_share=np.where(expected > 0, ratio(missed, expected), np.sign(missed)),
        value_at_stake=np.abs(value),
    )
    return described[[*ALARM_COLUMNS, "level", "value_at_stake"]].reset_index(drop=True)
