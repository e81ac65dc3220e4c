"""Neural networks over all series at once, from a window of the past to every step ahead."""

from abc import ABC, abstractmethod

import numpy as np

from previsa.models.candidates.common import without_time_effects
from previsa.models.candidates.features import (
    FEATURE_VERSION,
    Decomposed,
    decompose,
    futures,
    training_windows,
)
from previsa.models.candidates.perceptron import predict, train
from previsa.models.panel.arrays import ages, average
from previsa.models.panel.periods import Frequency

MOST_WINDOWS = 80_000
MOST_TARGETS = 4_000_000
EPOCHS = 16
SEASONS_IN = {4: 5, 7: 6, 12: 4, 52: 2}

# (window, input); then, each (window, step) in multiples of the window's unit: the forecast that the
# network corrects, the size of a correction of 1, and the size of an error that costs 1.
Description = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


class _Network(ABC):
    hidden: tuple[int, ...]
    huber: float
    members = 1

    def __init__(self, horizon: int, frequency: Frequency):
        self.horizon, self.season = horizon, frequency.season_length
        self.seen = SEASONS_IN[self.season] * self.season

    @property
    def signature(self) -> str:
        inputs = self.describe(decompose(np.ones((1, 2)), np.array([0]), np.array([2]), self.season))[0]
        return (
            f"features {FEATURE_VERSION}, {self.members} of {(inputs.shape[1], *self.hidden, self.horizon)}"
        )

    def train(self, values: np.ndarray, effort: float) -> bytes:
        rows, ends = training_windows(values, int(effort * min(MOST_WINDOWS, MOST_TARGETS // self.horizon)))
        parts = decompose(values, rows, ends, self.season)
        inputs, base, spread, cost = self.describe(parts)
        target = (futures(values, rows, ends, self.horizon) / parts.unit - base) / spread
        known = window, step = np.nonzero(~np.isnan(target))
        cycles = ages(values).max() / self.season
        target[known] = without_time_effects(target[known], ends[window], step, cycles)
        examples = inputs, np.nan_to_num(target), spread / cost * ~np.isnan(target)
        trained = [train(*examples, self.hidden, self.huber, EPOCHS, seed) for seed in range(self.members)]
        return np.array(trained, "<f4").tobytes()

    def forecast(self, model: bytes, values: np.ndarray) -> np.ndarray:
        parts = decompose(values, np.arange(len(values)), np.full(len(values), values.shape[1]), self.season)
        inputs, base, spread, _ = self.describe(parts)
        members = np.frombuffer(model, "<f4").reshape(self.members, -1)
        outputs = [predict(weights, inputs, self.hidden, self.horizon) for weights in members]
        return parts.unit * (base + spread * np.mean(outputs, axis=0))

    @abstractmethod
    def describe(self, parts: Decomposed) -> Description: ...


class AdjustedNetwork(_Network):
    """Sees the past without its season, and corrects level times season."""

    hidden: tuple[int, ...] = (192, 192, 192)
    huber = 0.5

    def describe(self, parts: Decomposed) -> Description:
        gap = (parts.adjusted[:, -self.seen :] - parts.level) / parts.noise
        season = (parts.index - 1) * parts.level / parts.noise
        summary = [np.log(parts.noise) / 2 + 1, parts.strength, np.minimum(parts.level, 3) - 1]
        inputs = [
            np.arcsinh(np.nan_to_num(gap) / 2),
            np.arcsinh(season / 2),
            *summary,
            ages(gap) / self.seen - 1,
        ]
        index = parts.index[:, np.arange(self.horizon) % self.season]
        spread = parts.noise * np.sqrt(index + 0.01)
        return np.column_stack(inputs), parts.level * index, spread, spread


class NetworkEnsemble(AdjustedNetwork):
    hidden = (256, 256, 256)
    members = 3


class RawNetwork(_Network):
    """Sees the past as it was, and learns seasons for itself. It needs more data, and errs differently."""

    hidden = (128, 128, 128)
    huber = 0.1

    def describe(self, parts: Decomposed) -> Description:
        past, season = parts.past[:, -self.seen :], self.season
        level = average(past[:, -season:])[:, None]
        spread = np.fmax(average(np.abs(past - average(past)[:, None]))[:, None], 0.005)
        yearly = np.fmax(average(np.abs(past[:, season:] - past[:, :-season]))[:, None], parts.noise)
        gap = (past - level) / spread
        # The seasons before a launch are filled with the first that there was.
        for end in range(self.seen - season, 0, -season):
            earlier = gap[:, end - season : end]
            np.copyto(earlier, gap[:, end : end + season], where=np.isnan(earlier))
        inputs = [np.clip(np.nan_to_num(gap), -8, 8) / 2, np.log(spread) / 2 + 1, ages(past) / self.seen - 1]
        return np.column_stack(inputs), level, spread, np.maximum(yearly, spread / 5)
