"""One run's monitoring: reviews all published errors afresh, and leaves what the next run needs.

Nothing is accumulated in place. So a repeated run counts no error twice, and a restated actual counts
as though it had been right from the start. Each period keeps the limits that it was first judged by.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from previsa.models.monitoring.errors import published_errors
from previsa.models.monitoring.expectations import expect
from previsa.models.monitoring.limits import ErrorModel, limits_by_age
from previsa.models.monitoring.watch import ALARM_COLUMNS, OLDEST, SIGNAL_COLUMNS, watch
from previsa.models.panel import Panel
from previsa.models.tournament import Tournament
from previsa.models.uncertainty.error_scale import UNSETTLED_PERIODS
from previsa.settings.monitoring import MonitorSettings

REMEMBERED_PERIODS = 36
# A period stays out of the calibration if its typical error was this many times the usual size.
_UPHEAVAL = 1.5
_ALARM_KEY = ["unique_id", "ds", "signal", "direction"]
_LIMIT_COLUMNS = {"ds": "datetime64[ns]", "kind": object, "signal": object, "age": int, "limit": float}


@dataclass(frozen=True)
class Review:
    signals: pd.DataFrame
    alarms: pd.DataFrame  # all that stand, most units first
    new_alarms: pd.DataFrame
    withdrawn: pd.DataFrame  # all that restated actuals have taken back
    errors: pd.DataFrame | None
    state: Mapping[str, pd.DataFrame]

    @property
    def alarmed(self) -> dict[str, pd.Timestamp]:
        """The series with a new alarm, each with the first period of its latest bias."""
        rows = self.new_alarms[self.new_alarms["level"] == "series"].sort_values(["ds", "since"])
        return dict(zip(rows["unique_id"], rows["since"], strict=True))


def review(
    panel: Panel, members: pd.DataFrame, state: Mapping[str, pd.DataFrame], settings: MonitorSettings
) -> Review:
    """`state` is what `next_state` returned in the previous run, or empty."""
    if not state:
        signals = _empty(SIGNAL_COLUMNS | {"level": object})
        alarms = _empty(ALARM_COLUMNS | {"level": object, "run_origin": "datetime64[ns]"})
        return Review(signals, alarms, alarms, alarms, None, {"limits": _empty(_LIMIT_COLUMNS)})
    errors = published_errors(state["expected"], panel, members)
    limits = _extend_limits(state, errors, settings)
    signals, alarms = watch(errors, limits)
    alarms = alarms.merge(state["alarms"][[*_ALARM_KEY, "run_origin"]], "left", _ALARM_KEY)
    alarms = alarms.sort_values("units_at_stake", ascending=False, kind="stable", ignore_index=True)
    is_new = alarms["run_origin"].isna()
    alarms.loc[is_new, "run_origin"] = panel.origin
    earlier = _concat([state["withdrawn"], state["alarms"]])
    withdrawn = _without(earlier, alarms, _ALARM_KEY)
    return Review(signals, alarms, alarms[is_new], withdrawn, errors, {**state, "limits": limits})


def next_state(
    reviewed: Review, tournament: Tournament, forecasts: pd.DataFrame, panel: Panel, members: pd.DataFrame
) -> dict[str, pd.DataFrame]:
    """The state for the next run: the new forecasts become the expectations for all later periods."""
    expected, residuals = expect(tournament, forecasts, panel, members)
    if reviewed.errors is not None:
        earlier = reviewed.state["expected"]
        expected = _concat([earlier[earlier["ds"] <= panel.origin], expected])
        # A published error is truer than a backtest's, and an earlier backtest's than a later one's.
        sources = [reviewed.errors[residuals.columns], reviewed.state["residuals"], residuals]
        residuals = _concat(sources).drop_duplicates(["unique_id", "ds"])
    age = panel.frequency.distance(residuals["ds"], panel.origin)
    return {
        "expected": expected,
        "residuals": residuals[(age >= 0) & (age < REMEMBERED_PERIODS)].sort_values(["unique_id", "ds"]),
        "limits": reviewed.state["limits"],
        "alarms": reviewed.alarms,
        "withdrawn": reviewed.withdrawn,
    }


def _extend_limits(
    state: Mapping[str, pd.DataFrame], errors: pd.DataFrame, settings: MonitorSettings
) -> pd.DataFrame:
    """Adds limits for each period and kind of series that has errors and no limits yet."""
    limits, residuals, expected = state["limits"], state["residuals"], state["expected"]["ds"]
    monitored = np.sort(expected[expected <= errors["ds"].max()].unique())
    unjudged = _without(errors[["ds", "kind"]].drop_duplicates(), limits, ["ds", "kind"])
    unsettled = monitored[monitored < unjudged["ds"].min()][-UNSETTLED_PERIODS:] if len(unjudged) else []
    settled = residuals[~residuals["ds"].isin(unsettled)]
    added = []
    for kind, periods in unjudged.groupby("kind"):
        model = ErrorModel.fit(_usual_errors(settled[settled["kind"] == kind]))
        curves = limits_by_age(
            model, sorted(set(settings.signals)), settings.arl0, min(len(monitored), OLDEST)
        )
        added.append(periods.merge(curves, "cross"))
    return _concat([limits, *added])


def _usual_errors(residuals: pd.DataFrame) -> np.ndarray:
    errors = residuals.pivot(index="unique_id", columns="ds", values="z")
    typical = errors.abs().median()
    errors.loc[:, (typical > _UPHEAVAL * typical.median()) & (errors.count() >= 20)] = np.nan
    return errors.to_numpy(float)


def _without(rows: pd.DataFrame, others: pd.DataFrame, key: list[str]) -> pd.DataFrame:
    found = pd.MultiIndex.from_frame(rows[key]).isin(pd.MultiIndex.from_frame(others[key]))
    return rows[~found].reset_index(drop=True)


def _concat(frames: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([frame for frame in frames if len(frame)] or frames[:1], ignore_index=True)


def _empty(columns: Mapping[str, object]) -> pd.DataFrame:
    return pd.DataFrame(columns=list(columns)).astype(columns)
