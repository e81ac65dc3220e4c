"""LightGBM over all series at once, learning what a simple seasonal baseline misses."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from previsa.models.candidates.common import without_time_effects
from previsa.models.candidates.features import FEATURE_VERSION, decompose, futures, training_windows
from previsa.models.panel.arrays import ages, average, lagged, last, ratio, windows
from previsa.models.panel.periods import Frequency

MOST_WINDOWS = 40_000
MOST_TARGETS = 4_000_000
MOST_EXAMPLES = 150_000
PREDICTED_AT_ONCE = 200_000
REPEATABLE = {"verbose": -1, "num_threads": 1, "deterministic": True, "force_col_wise": True, "max_bin": 63}

# One row an example: its features, the forecast that the trees correct, and the size of a correction of 1.
Description = tuple[np.ndarray, np.ndarray, np.ndarray]


class _Booster(ABC):
    parameters: ClassVar[dict[str, object]]
    rounds: int
    removes_time_effects: bool

    def __init__(self, horizon: int, frequency: Frequency):
        self.horizon, self.frequency = horizon, frequency

    @property
    def signature(self) -> str:
        first = np.zeros(1, int)
        width = self.describe(np.ones((1, 2)), first, first + 2, first, first)[0].shape[1]
        return f"features {FEATURE_VERSION}, {width} inputs, {self.horizon} {self.frequency.noun}s"

    def train(self, values: np.ndarray, effort: float) -> bytes:
        import lightgbm

        rows, ends = training_windows(values, int(effort * min(MOST_WINDOWS, MOST_TARGETS // self.horizon)))
        future = futures(values, rows, ends, self.horizon)
        window, step = np.nonzero(~np.isnan(future))
        chosen = np.sort(np.random.default_rng(0).permutation(len(window))[: int(effort * MOST_EXAMPLES)])
        window, step = window[chosen], step[chosen]
        features, base, spread = self.describe(values, rows, ends, window, step)
        target = np.clip((future[window, step] - base) / spread, -30, 30)
        if self.removes_time_effects:
            cycles = ages(values).max() / self.frequency.season_length
            target = without_time_effects(target, ends[window], step, cycles)
        # A few windows teach little, however many steps each gives.
        rounds = int(self.rounds * min(1.0, (len(rows) / 10_000) ** 0.5)) + 10
        trees = lightgbm.train(self.parameters | REPEATABLE, lightgbm.Dataset(features, target), rounds)
        return trees.model_to_string().encode()

    def forecast(self, model: bytes, values: np.ndarray) -> np.ndarray:
        import lightgbm

        trees, parts = lightgbm.Booster(model_str=model.decode()), []
        for rows in np.array_split(
            np.arange(len(values)), len(values) * self.horizon // PREDICTED_AT_ONCE + 1
        ):
            window, step = np.divmod(np.arange(len(rows) * self.horizon), self.horizon)
            ends = np.full(len(rows), values.shape[1])
            features, base, spread = self.describe(values, rows, ends, window, step)
            parts.append(base + spread * trees.predict(features, num_threads=1))
        return np.concatenate(parts).reshape(len(values), self.horizon)

    @abstractmethod
    def describe(
        self, values: np.ndarray, rows: np.ndarray, ends: np.ndarray, window: np.ndarray, step: np.ndarray
    ) -> Description:
        """`rows` and `ends` give the windows; `window` and `step` give the examples."""

    def shared(self, values: np.ndarray, end: np.ndarray, step: np.ndarray) -> list[np.ndarray]:
        """The step, and how the whole panel did at the same point of earlier seasons."""
        season = self.frequency.season_length
        before = sum(lagged(values, lag) for lag in range(1, min(season, 12) + 1)) / min(season, 12)
        lift = average(np.minimum(ratio(values, np.asarray(before)), 3), axis=0)[None]
        same_point = end + step - season * (step // season + 1)
        earlier = [_at(lift, 0 * end, same_point - season * back) for back in range(3)]
        return [step, average(np.column_stack(earlier))]


class RegularBooster(_Booster):
    parameters: ClassVar[dict[str, object]] = {
        "objective": "huber",
        "alpha": 1.0,
        "learning_rate": 0.15,
        "num_leaves": 40,
        "min_data_in_leaf": 100,
        "feature_fraction": 0.5,
        "extra_trees": True,
        "lambda_l2": 20,
    }
    rounds = 200
    removes_time_effects = True

    def describe(
        self, values: np.ndarray, rows: np.ndarray, ends: np.ndarray, window: np.ndarray, step: np.ndarray
    ) -> Description:
        season = self.frequency.season_length
        parts = decompose(values, rows, ends, season)
        level, noise = parts.level[:, 0], parts.noise[:, 0]
        gap = (parts.adjusted - parts.level) / parts.noise
        span = max(season, 8) if season < 52 else 26
        means = [average(gap[:, -count:]) for count in (1, 2, 3, span // 2, span, 2 * span, gap.shape[1])]
        change = np.diff(gap[:, -3 * span :])
        by_window = [
            *means,
            means[4] - average(gap[:, -2 * span : -span]),
            means[3] - average(gap[:, -span : -span // 2]),
            ratio(average(change[:, 1:] * change[:, :-1]), average(change**2)),
            average(np.abs(change[:, -span // 2 :])),
            ratio(average(change), np.sqrt(average(change**2))),
            np.sqrt(average((gap - means[6][:, None]) ** 2)),
            noise,
            level,
            parts.strength[:, 0],
        ]
        position = step % season
        index = parts.index[window, position]
        per_noise = (level / noise)[window]
        same_point = parts.ratios[window, :, position]
        around = sum(parts.ratios[window, -1, (position + side) % season] for side in (-1, 1)) / 2
        by_step = [
            (index - 1) * per_noise,
            (same_point[:, -1] - index) * per_noise,
            (same_point[:, -2] - index) * per_noise,
            (average(same_point) - index) * per_noise,
            (around - 1) * per_noise,
            gap[window, position - season],
            *self.shared(values, ends[window], step),
        ]
        if self.frequency.periods_a_year != season:
            by_step += _last_year(values, rows, ends, window, step, self.frequency.periods_a_year)
        features = np.column_stack([np.column_stack(by_window)[window], *by_step]).astype(np.float32)
        unit = parts.unit[window, 0]
        return features, level[window] * index * unit, noise[window] * np.sqrt(index + 0.01) * unit


class SparseBooster(_Booster):
    """Squared error, because absolute error rewards forecasting nothing for slow movers."""

    parameters: ClassVar[dict[str, object]] = {
        "objective": "l2",
        "learning_rate": 0.06,
        "num_leaves": 16,
        "min_data_in_leaf": 400,
        "feature_fraction": 0.6,
    }
    rounds = 80
    # Slow movers fade away one by one, whatever the times.
    removes_time_effects = False

    def describe(
        self, values: np.ndarray, rows: np.ndarray, ends: np.ndarray, window: np.ndarray, step: np.ndarray
    ) -> Description:
        season = self.frequency.season_length
        span = max(12, 4 * season if season == 7 else season // 2)
        past = windows(values, rows, ends, 4 * span)
        spread = np.sqrt(average(past**2))
        spread = np.where(spread > 0, spread, np.nanmin(np.where(values > 0, values, np.inf), axis=1)[rows])
        past = past / spread[:, None]
        base = (average(past[:, -span:]) + average(past)) / 2
        sold = np.where(np.isnan(past), np.nan, past > 0)
        counts = (span // 4, span // 2, span, 2 * span, 4 * span)
        by_window = [
            *(average(past[:, -count:]) - base for count in counts),
            *(average(sold[:, -count:]) for count in counts[1:]),
            base,
            np.argmax(past[:, ::-1] > 0, axis=1),
            np.argmax(past[:, ::-1] * 0 + np.logical_or.accumulate(past > 0, axis=1)[:, ::-1] == 0, axis=1),
        ]
        seasons = last(past, max(past.shape[1] // season, 1) * season).reshape(len(past), -1, season)
        same_point = average(seasons, axis=1)[window, step % season] - average(past)[window]
        by_step = [same_point, *self.shared(values, ends[window], step)]
        features = np.column_stack([np.column_stack(by_window)[window], *by_step]).astype(np.float32)
        return features, (base * spread)[window], spread[window]


def _last_year(
    values: np.ndarray, rows: np.ndarray, ends: np.ndarray, window: np.ndarray, step: np.ndarray, year: int
) -> list[np.ndarray]:
    """For daily sales: how the target day, and its week, stood against the origin's weeks a year ago."""
    reference = average(windows(values, rows, ends - year, 14))[window]
    row, day = rows[window], ends[window] + step % year - year
    week = average(
        np.column_stack([_at(values, row, np.minimum(day + at, ends[window] - 1)) for at in range(-3, 4)])
    )
    return [
        ratio(week, reference),
        ratio(_at(values, row, day), week),
        ratio(_at(values, row, day - 1), week),
    ]


def _at(values: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return windows(values, rows, columns + 1, 1)[:, 0]
