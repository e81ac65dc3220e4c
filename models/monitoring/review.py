"""One run's monitoring: reviews the published errors afresh, and leaves what the next run needs.

Nothing recent is accumulated in place. So a repeated run counts no error twice, and a restated actual counts
as though it had been right from the start. Each period keeps the limits that it was first judged by.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from previsa.models.monitoring.errors import PublishedErrors
from previsa.models.monitoring.expectations import KINDS, expect
from previsa.models.monitoring.groups import Watched
from previsa.models.monitoring.limits import CONSTANTS, ErrorModel, limits_by_age
from previsa.models.monitoring.state import MonitorState, sums_at
from previsa.models.monitoring.watch import OLDEST, Watch
from previsa.models.panel import Panel
from previsa.models.panel.long_table import LongTable, Table, joined
from previsa.models.panel.periods import Frequency
from previsa.models.tournament import Tournament
from previsa.models.uncertainty.error_scale import UNSETTLED_PERIODS
from previsa.settings.monitoring import MonitorSettings

# Of each kind, the most series whose errors set the limits.
SAMPLED_SERIES = 2000
# A period stays out of the calibration if its typical error was this many times the usual size.
_UPHEAVAL = 1.5
_ALARM_KEY = ["unique_id", "ds", "signal", "direction"]


@dataclass(frozen=True)
class Review:
    new_alarms: pd.DataFrame
    residuals: pd.DataFrame  # the published errors of the sample
    state: MonitorState

    @property
    def alarms(self) -> pd.DataFrame:
        """All that stand: the most value at stake first, and where that is unknown the most units."""
        return self.state.alarms

    @property
    def withdrawn(self) -> pd.DataFrame:
        """All that restated actuals have taken back."""
        return self.state.withdrawn

    @property
    def alarmed(self) -> dict[str, pd.Timestamp]:
        """The series with a new alarm, each with the first period of its latest bias."""
        rows = self.new_alarms[self.new_alarms["level"] == "series"].sort_values(["ds", "since"])
        return dict(zip(rows["unique_id"], rows["since"], strict=True))


def open_periods(frequency: Frequency) -> int:
    """How far back a restatement still changes the signals."""
    return max(36, frequency.periods_a_year)


def review(
    panel: Panel,
    members: pd.DataFrame,
    frames: Mapping[str, Table],
    settings: MonitorSettings,
    unit_values: np.ndarray | None = None,
) -> tuple[Review, Watch]:
    """`frames` is the state that the previous run left, or empty.

    The signals up to the start of the watch stand as that run published them.
    """
    state, watched = MonitorState.of(frames), Watched.of(panel.ids, members)
    unit_values = np.full(len(panel.ids), np.nan) if unit_values is None else unit_values
    errors = PublishedErrors(state.expected, panel, watched, unit_values)
    start = state.checkpoint(watched, panel.origin)
    limits = _extend_limits(state, errors, start.period, settings)
    closing = max(start.period, panel.frequency.shift(panel.origin, -open_periods(panel.frequency)))
    watch = Watch(errors, limits, start, closing)
    alarms, checkpoint = watch.alarms()

    alarms = alarms.merge(state.alarms[[*_ALARM_KEY, "run_origin"]], "left", _ALARM_KEY)[state.alarms.columns]
    alarms = joined([alarms, state.alarms[state.alarms["ds"] <= start.period]]).sort_values(
        ["value_at_stake", "units_at_stake", *_ALARM_KEY],
        ascending=[False] * 2 + [True] * 4,
        ignore_index=True,
    )
    is_new = alarms["run_origin"].isna()
    alarms.loc[is_new, "run_origin"] = panel.origin
    withdrawn = _without(joined([state.withdrawn, state.alarms]), alarms, _ALARM_KEY)
    # Before anything is left behind there is no checkpoint, so that sales may be withdrawn to any date.
    sums = sums_at(checkpoint, watched) if len(state.sums) or (limits["ds"] <= closing).any() else state.sums
    state = replace(
        state,
        limits=limits[limits["ds"] > closing],
        digests=watch.digests(),
        sums=sums,
        alarms=alarms,
        withdrawn=withdrawn,
    )
    residuals = _sample(watched.ids, errors.periods, errors.kind, errors.z)
    return Review(alarms[is_new], residuals, state), watch


def remembered(frequency: Frequency, origin: pd.Timestamp) -> pd.Timestamp:
    """The first period whose expectations are kept. An alarm may be dated from its signal's last restart."""
    return frequency.shift(origin, -open_periods(frequency) - OLDEST)


def next_state(
    reviewed: Review, tournament: Tournament, forecasts: pd.DataFrame, panel: Panel, members: pd.DataFrame
) -> dict[str, pd.DataFrame]:
    """The state for the next run: its `expected` has the later periods, to follow those `remembered`."""
    state, watched, frequency = reviewed.state, Watched.of(panel.ids, members), panel.frequency
    earlier = state.expected.where(ds=(remembered(frequency, panel.origin), frequency.shift(panel.origin, 1)))
    expected, z, kinds = expect(tournament, forecasts, panel, watched, _quiet(earlier, state.alarms, panel))

    tested = _sample(watched.ids, panel.periods[-z.shape[1] :], np.broadcast_to(kinds[:, None], z.shape), z)
    # A published error is truer than a backtest's, and an earlier backtest's than a later one's.
    residuals = joined([reviewed.residuals, state.residuals, tested]).drop_duplicates(["unique_id", "ds"])
    age = frequency.distance(residuals["ds"], panel.origin)
    recent = (age >= 0) & (age < max(36, frequency.periods_a_year // 3))
    residuals = residuals[recent & residuals["unique_id"].isin(watched.ids[_sampled(watched.ids, kinds)])]
    return vars(state) | {"expected": expected, "residuals": residuals.sort_values(["unique_id", "ds"])}


def _quiet(earlier: LongTable, alarms: pd.DataFrame, panel: Panel) -> np.ndarray:
    """(series,): the periods since its first expectation, or since the run of its last alarm."""
    ids, watched = pd.Index(panel.ids), np.zeros(len(panel.ids), int)
    for chunk in earlier.select("unique_id"):
        rows = ids.get_indexer(chunk["unique_id"])
        watched += np.bincount(rows[rows >= 0], minlength=len(ids))
    alarmed = alarms.groupby("unique_id")["run_origin"].max().reindex(panel.ids).fillna(panel.periods[0])
    return np.clip(panel.frequency.distance(alarmed, panel.origin), 0, watched)


def _sampled(ids: pd.Index, kinds: np.ndarray) -> np.ndarray:
    """Rows, chosen by a hash of the id so that they are the same from run to run."""
    shuffled = np.argsort(pd.util.hash_array(ids.to_numpy()), kind="stable")
    return np.concatenate([shuffled[kinds[shuffled] == kind][:SAMPLED_SERIES] for kind in range(len(KINDS))])


def _sample(ids: pd.Index, periods: pd.DatetimeIndex, kinds: np.ndarray, z: np.ndarray) -> pd.DataFrame:
    rows = _sampled(ids, kinds[:, -1]) if len(periods) else np.arange(0)
    place, column = np.nonzero(~np.isnan(z[rows]))
    cells = rows[place], column
    names, errors = np.array(KINDS, object)[kinds[cells]], z[cells].astype("float32")
    return pd.DataFrame({"unique_id": ids[cells[0]], "kind": names, "ds": periods[column], "z": errors})


def _extend_limits(
    state: MonitorState, errors: PublishedErrors, after: pd.Timestamp, settings: MonitorSettings
) -> pd.DataFrame:
    """Adds limits for each period and kind of series that has errors and no limits yet."""
    judged = ~np.isnan(errors.z) & (errors.periods > after)
    kind, column = np.nonzero([(judged & (errors.kind == kind)).any(axis=0) for kind in range(len(KINDS))])
    needed = pd.DataFrame({"ds": errors.periods[column], "kind": np.array(KINDS, object)[kind]})
    unjudged = _without(needed, state.limits, ["ds", "kind"])
    known = pd.DatetimeIndex(state.residuals["ds"].unique()).sort_values()
    settled = state.residuals[
        state.residuals["ds"].isin(known[known < unjudged["ds"].min()][:-UNSETTLED_PERIODS])
    ]
    added = []
    for name, periods in unjudged.groupby("kind"):
        model = ErrorModel.fit(_usual_errors(settled[settled["kind"] == name]))
        curves = limits_by_age(
            model, sorted(set(settings.signals)), settings.arl0, min(len(errors.periods), OLDEST)
        )
        added.append(periods.merge(curves, "cross").assign(window=CONSTANTS.window))
    return joined([state.limits, *added])


def _usual_errors(residuals: pd.DataFrame) -> np.ndarray:
    errors = residuals.pivot(index="unique_id", columns="ds", values="z")
    typical = errors.abs().median()
    errors.loc[:, (typical > _UPHEAVAL * typical.median()) & (errors.count() >= 20)] = np.nan
    return errors.to_numpy(float)


def _without(rows: pd.DataFrame, others: pd.DataFrame, key: list[str]) -> pd.DataFrame:
    found = pd.MultiIndex.from_frame(rows[key]).isin(pd.MultiIndex.from_frame(others[key]))
    return rows[~found].reset_index(drop=True)
