"""Limits and run lengths of one signal behind a textbook forecaster, simulated as in Jardim (2013)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from previsa.errors import SettingsError
from previsa.models.monitoring.signals import SIGNALS, Constants, Tracker

START_POINTS = 36
CHANGE_POINT = 57
# A simulation stops at these: a limit that is all but never reached would otherwise run for ever.
LONGEST_ARL = 10_000
_POINT_BUDGET = 4_000_000
_MOST_RUNS, _FEWEST_RUNS = 50_000, 1_000


@dataclass(frozen=True)
class Design:
    signal: str
    forecaster: Literal["ses", "holt"]
    alpha: float
    constants: Constants
    seed: int = 0


class _Runs:
    """Simulated runs that advance together, one point at a time, from point 37."""

    def __init__(self, design: Design, count: int) -> None:
        self.design, self.point = design, START_POINTS
        self.random = np.random.default_rng(design.seed)
        start = self.random.standard_normal((count, START_POINTS))
        time = np.arange(START_POINTS) - (START_POINTS - 1) / 2
        has_trend = design.forecaster == "holt"
        self.slope = start @ time / (time @ time) if has_trend else np.zeros(count)
        line = start.mean(axis=1, keepdims=True) + self.slope[:, None] * time
        self.level, residuals = line[:, -1], start - line
        squares = (residuals**2).sum(axis=1) / (START_POINTS - 1 - has_trend)
        self.tracker = Tracker.start(np.abs(residuals).mean(axis=1), squares)
        # Holt's alpha * beta, with beta = (1 - sqrt(1 - alpha))^2 / alpha
        self.slope_gain = (1 - np.sqrt(1 - design.alpha)) ** 2 * has_trend

    def __len__(self) -> int:
        return len(self.level)

    def advance(self, shift: float = 0, slope: float = 0) -> np.ndarray:
        """The absolute statistic of each run at the next point."""
        self.point += 1
        mean = shift + slope * (self.point - CHANGE_POINT) if self.point >= CHANGE_POINT else 0
        forecast = self.level + self.slope
        error = mean + self.random.standard_normal(len(self)) - forecast
        self.level = forecast + self.design.alpha * error
        self.slope = self.slope + self.slope_gain * error
        observed = self.tracker.observe(error, self.design.constants)
        self.tracker = observed.rescale(error, self.design.constants)
        return np.abs(SIGNALS[self.design.signal](observed, self.design.constants))

    def keep(self, chosen: np.ndarray) -> None:
        if not chosen.all():
            self.level, self.slope = self.level[chosen], self.slope[chosen]
            self.tracker = self.tracker.take(chosen)


def _affordable_runs(run_length: float) -> int:
    return int(np.clip(_POINT_BUDGET / run_length, _FEWEST_RUNS, _MOST_RUNS))


def find_limit(design: Design, arl0: float) -> float:
    """The limit whose mean run to a false alarm is `arl0`.

    A run lasts one point more than the points at which its highest statistic so far is within the limit.
    So the limit is an order statistic of those highs, and one simulation settles it without a search.
    """
    runs = _Runs(design, _affordable_runs(arl0))
    quiet_points = max(round(len(runs) * (arl0 - 1)), 1)
    high, bound = np.zeros(len(runs)), np.inf
    highs: list[np.ndarray] = []
    while len(runs):
        for _ in range(max(round(arl0 / 4), 1)):
            high = np.maximum(high, runs.advance())
            highs.append(high[high <= bound])
        lowest = np.concatenate(highs)
        if len(lowest) >= quiet_points:
            lowest = np.partition(lowest, quiet_points - 1)[:quiet_points]
            bound = lowest[-1]
        highs = [lowest]
        runs.keep(high < bound)
        high = high[high < bound]
    return float(bound)


def mean_run_length(design: Design, limit: float, *, shift: float = 0, slope: float = 0) -> float:
    """ARL1 for a shift or a slope, or ARL0 with neither."""
    rough = _simulate(design, limit, shift, slope, _FEWEST_RUNS)
    count = _affordable_runs(rough)
    return _simulate(design, limit, shift, slope, count) if count > _FEWEST_RUNS else rough


def _simulate(design: Design, limit: float, shift: float, slope: float, count: int) -> float:
    runs = _Runs(design, count)
    first_counted = CHANGE_POINT if shift else CHANGE_POINT + 1 if slope else START_POINTS + 1
    while runs.point + 1 < first_counted:
        runs.keep(runs.advance(shift, slope) <= limit)
    counted, points = len(runs), 0
    if not counted:
        raise SettingsError(f"With the limit {limit:g} every run alarms before the change. Raise the limit.")
    while len(runs):
        points += len(runs)
        if points > 1.5 * LONGEST_ARL * counted:
            raise SettingsError(
                f"With the limit {limit:g} the mean run is over {LONGEST_ARL:,} periods, too long to "
                "simulate. Lower the limit."
            )
        runs.keep(runs.advance(shift, slope) <= limit)
    return points / counted
