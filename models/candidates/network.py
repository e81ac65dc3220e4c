"""A small neural network over all series at once, from a window of the past to every step ahead."""

from itertools import pairwise

import numpy as np
import pandas as pd

from previsa.models.arrays import ages
from previsa.models.candidates.features import decompose, futures, training_windows
from previsa.models.periods import Frequency

MOST_WINDOWS = 60_000
HIDDEN = (128, 128)
BATCH = 256
EPOCHS = 12
LEARNING_RATE = 3e-3
WEIGHT_DECAY = 0.1
HUBER = 0.5
SEASONS_IN = {4: 5, 7: 6, 12: 4, 52: 2}
ADJUSTED = True


class Network:
    """Fitted once, it forecasts from any later origin."""

    def __init__(
        self,
        values: np.ndarray,
        horizon: int,
        frequency: Frequency,
        calendar: pd.DatetimeIndex,
        seed: int = 0,
    ):
        self.horizon, self.season = horizon, frequency.season_length
        rows, ends = training_windows(values, min(MOST_WINDOWS, 5_000_000 // horizon), seed)
        inputs, base, spread = self._describe(values, rows, ends)
        target = ((futures(values, rows, ends, horizon) - base) / spread).astype(np.float32)
        self.layers = _train(inputs, target, np.random.default_rng(seed))

    def forecast(self, values: np.ndarray) -> np.ndarray:
        inputs, base, spread = self._describe(
            values, np.arange(len(values)), np.full(len(values), values.shape[1])
        )
        return base + spread * _activations(self.layers, inputs)[-1]

    def _describe(
        self, values: np.ndarray, rows: np.ndarray, ends: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        parts = decompose(values, rows, ends, self.season)
        seen = SEASONS_IN[self.season] * self.season
        gap = (parts.adjusted[:, -seen:] - parts.level) / parts.noise
        season = (parts.index - 1) * parts.level / parts.noise
        summary = [np.log(parts.noise) / 2 + 1, parts.strength, np.minimum(parts.level, 3) - 1]
        inputs = np.column_stack(
            [np.arcsinh(np.nan_to_num(gap) / 2), np.arcsinh(season / 2), *summary, ages(gap) / seen - 1]
        )
        spread = parts.noise * np.sqrt(parts.index[:, np.arange(self.horizon) % self.season] + 0.01)
        return inputs.astype(np.float32), parts.baseline(self.horizon) * parts.unit, spread * parts.unit


Layers = list[tuple[np.ndarray, np.ndarray]]


def _train(inputs: np.ndarray, target: np.ndarray, random: np.random.Generator) -> Layers:
    """AdamW on the Huber loss. The last layer starts at zero, so an untaught step keeps the baseline."""
    sizes = [inputs.shape[1], *HIDDEN, target.shape[1]]
    weights = np.zeros(sum((wide + 1) * high for wide, high in pairwise(sizes)), np.float32)
    gradient, momentum, energy = np.zeros((3, len(weights)), np.float32)
    layers, slopes = _as_layers(weights, sizes), _as_layers(gradient, sizes)
    for matrix, _ in layers[:-1]:
        matrix[:] = random.normal(0, len(matrix) ** -0.5, matrix.shape)
    known, target = (~np.isnan(target)).astype(np.float32), np.nan_to_num(target)
    steps = EPOCHS * len(inputs) // BATCH + 1
    for step in range(1, steps + 1):
        batch = random.integers(len(inputs), size=BATCH)
        activations = _activations(layers, inputs[batch])
        error = np.clip(activations[-1] - target[batch], -HUBER, HUBER) * known[batch]
        _backpropagate(layers, activations, error, slopes)
        momentum += 0.1 * (gradient - momentum)
        # The constant keeps idle weights out of the subnormal range, where arithmetic crawls.
        energy += 0.01 * (gradient * gradient + 1e-12 - energy)
        rate = LEARNING_RATE * min(step / 30, 1) * (1 - step / (steps + 1))
        weights *= 1 - rate * WEIGHT_DECAY
        weights -= rate * (1 - 0.99**step) ** 0.5 * momentum / np.sqrt(energy)
        if step % 100 == 0:
            momentum[np.abs(momentum) < 1e-20] = 0
    return layers


def _as_layers(flat: np.ndarray, sizes: list[int]) -> Layers:
    """Views into `flat`, so that the optimiser updates every layer in one operation."""
    layers, start = [], 0
    for wide, high in pairwise(sizes):
        block = flat[start : start + (wide + 1) * high].reshape(wide + 1, high)
        layers.append((block[:-1], block[-1]))
        start += block.size
    return layers


def _activations(layers: Layers, inputs: np.ndarray) -> list[np.ndarray]:
    activations = [inputs]
    for matrix, offset in layers[:-1]:
        activations.append(np.maximum(activations[-1] @ matrix + offset, 0))
    return [*activations, activations[-1] @ layers[-1][0] + layers[-1][1]]


def _backpropagate(layers: Layers, activations: list[np.ndarray], error: np.ndarray, slopes: Layers) -> None:
    for depth in reversed(range(len(layers))):
        np.matmul(activations[depth].T, error, out=slopes[depth][0])
        error.sum(axis=0, out=slopes[depth][1])
        if depth:
            error = (error @ layers[depth][0].T) * (activations[depth] > 0)
