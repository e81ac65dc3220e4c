"""A feed-forward network with one hidden layer, on a series' own lags."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from previsa.models.candidates.classic.base import Model, require_length, require_variation

HIDDEN_SIZES = (1, 2, 4, 8)
STARTS = 20
VALIDATION_STARTS = 5
VALIDATION_SHARE = 0.25
# Sales histories have about as many rows as the network has weights; without decay it learns the noise.
WEIGHT_DECAY = 0.02
FEWEST_ROWS = 8


@dataclass(frozen=True)
class NeuralAR(Model):
    season_length: int
    seed: int = 0

    def extend(self, y: np.ndarray, h: int) -> np.ndarray:
        require_length(y, FEWEST_ROWS + 1)
        require_variation(y)
        path = np.append((y - y.mean()) / y.std(), np.zeros(h))
        lags = _choose_lags(path[: len(y)], self.season_length)
        rows = np.arange(lags.max(), len(y))
        inputs, targets = path[rows[:, None] - lags], path[rows]
        networks = _train(inputs, targets, self._hidden_size(inputs, targets), STARTS, self.seed)
        for time in range(len(y), len(path)):
            path[time] = networks.predict(path[None, time - lags])[0]
        return y.mean() + y.std() * path[len(y) :]

    def _hidden_size(self, inputs: np.ndarray, targets: np.ndarray) -> int:
        """The size that best predicts the latest rows when trained on the earlier ones."""
        cut = len(targets) - round(VALIDATION_SHARE * len(targets))

        def validation_error(hidden: int) -> float:
            networks = _train(inputs[:cut], targets[:cut], hidden, VALIDATION_STARTS, self.seed)
            return ((networks.predict(inputs[cut:]) - targets[cut:]) ** 2).sum()

        return min(HIDDEN_SIZES, key=validation_error)


def _choose_lags(y: np.ndarray, season: int) -> np.ndarray:
    """The lags of the best linear autoregression by AIC, net of the season, and last season's value."""
    seasonal = season > 1 and len(y) >= season + FEWEST_ROWS
    if seasonal and len(y) >= 2 * season:
        position = np.arange(len(y)) % season
        y = y - (np.bincount(position, y) / np.bincount(position))[position]
    longest = max(1, min(12, len(y) // 6, len(y) - FEWEST_ROWS))
    rows = np.arange(longest, len(y))

    def aic(order: int) -> float:
        lagged = y[rows[:, None] - np.arange(1, order + 1)]
        residuals = y[rows] - lagged @ np.linalg.lstsq(lagged, y[rows])[0]
        return len(rows) * np.log(residuals @ residuals) + 2 * order

    recent = np.arange(1, min(range(1, longest + 1), key=aic) + 1)
    return np.union1d(recent, [season]) if seasonal else recent


@dataclass(frozen=True)
class _Networks:
    """Several networks side by side, so that one pass of the optimiser trains them all."""

    inner: np.ndarray  # (start, 1 + input, hidden), the bias first
    outer: np.ndarray  # (start, 1 + hidden, 1), the bias first

    def layers(self, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        hidden = expit(self.inner[:, :1] + inputs @ self.inner[:, 1:])
        return hidden, self.outer[:, :1] + hidden @ self.outer[:, 1:]

    def predict(self, inputs: np.ndarray) -> np.ndarray:
        return self.layers(inputs)[1].mean(axis=0)[:, 0]

    def loss(self, inputs: np.ndarray, targets: np.ndarray) -> tuple[float, np.ndarray]:
        """Half the squared error, and its gradient in the order of `_train`'s flat weights."""
        hidden, outputs = self.layers(inputs)
        errors = outputs - targets[:, None]  # (start, row, 1)
        blame = errors * self.outer[:, 1:].mT * hidden * (1 - hidden)  # (start, row, hidden)
        inner = np.concatenate([blame.sum(axis=1, keepdims=True), inputs.T @ blame], axis=1)
        outer = np.concatenate([errors.sum(axis=1, keepdims=True), hidden.mT @ errors], axis=1)
        return (errors**2).sum() / 2, np.append(inner, outer)


def _train(inputs: np.ndarray, targets: np.ndarray, hidden: int, starts: int, seed: int) -> _Networks:
    split = starts * (1 + inputs.shape[1]) * hidden

    def unpack(weights: np.ndarray) -> _Networks:
        return _Networks(weights[:split].reshape(starts, -1, hidden), weights[split:].reshape(starts, -1, 1))

    def objective(weights: np.ndarray) -> tuple[float, np.ndarray]:
        loss, gradient = unpack(weights).loss(inputs, targets)
        return loss + WEIGHT_DECAY * weights @ weights / 2, gradient + WEIGHT_DECAY * weights

    initial = np.random.default_rng(seed).uniform(-0.7, 0.7, split + starts * (1 + hidden))
    return unpack(minimize(objective, initial, jac=True, method="L-BFGS-B", options={"maxiter": 150}).x)
