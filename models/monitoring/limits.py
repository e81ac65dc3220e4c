"""Limits for the forecaster that really runs, from a simulation of its own errors.

Each limit depends on the signal's age, so that every period carries the same chance of a false alarm.
A constant limit would be deaf after each restart, and then too eager.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy import linalg, special, stats

from previsa.models.monitoring.signals import SIGNALS, Constants, Tracker

# Errors arrive divided by their expected size, so the scales need only slow correction,
# while Trigg's numerator must answer within a few periods. Brown's sum is of the last four errors: on
# simulated steady series that finds a large shift sooner than the sum of all, and a small one as soon.
CONSTANTS = Constants(
    scale_smoothing=0.01, error_smoothing=0.25, ewma_weight=0.25, cusum_allowance=0.5, window=4
)
# The most that one error adds to a scale. A spike would otherwise deafen the signals for years.
SCALE_CLIP = 4.0
# A series' scale is an estimate, about as good as one from this many errors.
_ERRORS_BEHIND_A_SCALE = 22
# Few errors say little: they are mixed with this many from independent, mildly heavy-tailed noise.
_PRIOR_ERRORS, _PRIOR_PAIRS, _PRIOR_DEGREES = 200, 1000, 12
_LAGS = 12
_GRID = (np.arange(4000) + 0.5) / 4000


@dataclass(frozen=True)
class ErrorModel:
    """Standardised errors as a Gaussian autoregression, mapped onto their real distribution."""

    quantiles: np.ndarray  # at the probabilities of _GRID
    correlations: np.ndarray  # at lags 0 to _LAGS

    @classmethod
    def fit(cls, errors: np.ndarray) -> "ErrorModel":
        """From (series, period) standardised errors, NaN where there is none."""
        known = np.isfinite(errors)
        seen = errors[known]
        share = len(seen) / (len(seen) + _PRIOR_ERRORS)
        own, prior = round(share * len(_GRID)), len(_GRID) - round(share * len(_GRID))
        parts = [np.interp((np.arange(prior) + 0.5) / max(prior, 1), _GRID, _prior_quantiles())]
        correlations = np.eye(1, _LAGS + 1)[0]
        if own:
            parts.append(np.interp((np.arange(own) + 0.5) / own, np.linspace(0, 1, len(seen)), np.sort(seen)))
            scores = np.zeros(errors.shape)
            scores[known] = special.ndtri((stats.rankdata(seen) - 0.5) / len(seen))
            for lag in range(1, min(_LAGS + 1, errors.shape[1])):
                correlations[lag] = (scores[:, lag:] * scores[:, :-lag]).sum() / (len(seen) + _PRIOR_PAIRS)
        return cls(np.sort(np.concatenate(parts)), correlations)

    @property
    def scale_doubt(self) -> float:
        """The spread, in logs, of a true scale around its estimate. Heavy tails widen it."""
        squares = np.minimum(self.quantiles**2, 25)
        kurtosis = min((squares**2).mean() / max(squares.mean(), 1e-12) ** 2, 10)
        return float(np.sqrt(max(kurtosis - 1, 1) / (4 * _ERRORS_BEHIND_A_SCALE)))


@cache
def _prior_quantiles() -> np.ndarray:
    return stats.t.ppf(_GRID, _PRIOR_DEGREES)


def start_tracker(count: int) -> Tracker:
    """The scales of a standard normal error: the backtest's scale is already divided out."""
    return Tracker.start(np.full(count, np.sqrt(2 / np.pi)), np.ones(count), CONSTANTS.window)


def rescale(tracker: Tracker, error: np.ndarray) -> Tracker:
    return tracker.rescale(np.clip(error, -SCALE_CLIP, SCALE_CLIP), CONSTANTS)


def limits_by_age(model: ErrorModel, signals: Sequence[str], arl0: float, oldest: int) -> pd.DataFrame:
    """signal, age, limit: together the signals give a false alarm in one period of `arl0`."""
    random = np.random.default_rng(0)
    count = round(max(20_000, 200 * arl0))
    covariance = linalg.toeplitz(model.correlations[:-1])
    weights = linalg.solve(covariance, model.correlations[1:])
    noise = np.sqrt(1 - weights @ model.correlations[1:])
    recent = random.standard_normal((count, _LAGS)) @ linalg.cholesky(covariance)  # newest first
    size = np.exp(model.scale_doubt * random.standard_normal(count) - model.scale_doubt**2 / 2)  # mean 1
    tracker, rows = start_tracker(count), []
    for age in range(1, oldest + 1):
        score = recent @ weights + noise * random.standard_normal(count)
        recent = np.column_stack([score, recent[:, :-1]])
        rank = np.minimum(special.ndtr(score) * len(_GRID), len(_GRID) - 1).astype(int)
        error = size * model.quantiles[rank]
        tracker = tracker.observe(error, CONSTANTS)
        statistics = np.abs([SIGNALS[name](tracker, CONSTANTS) for name in signals])
        limits = _joint_limits(statistics, round(count / arl0))
        rows += [(name, age, limit) for name, limit in zip(signals, limits, strict=True)]
        # Only quiet runs grow older: each alarmed one is replaced by a copy of a quiet one.
        alarmed = (statistics > limits[:, None]).any(axis=0)
        survivors = np.arange(count)
        survivors[alarmed] = random.choice(survivors[~alarmed], alarmed.sum())
        tracker, recent, size = rescale(tracker, error).take(survivors), recent[survivors], size[survivors]
    return pd.DataFrame(rows, columns=["signal", "age", "limit"])


def _joint_limits(statistics: np.ndarray, alarms: int) -> np.ndarray:
    """Limits that each signal passes equally often, and at least one of them in `alarms` runs."""
    highest = np.argpartition(-statistics, alarms, axis=1)[:, : alarms + 1]
    order = np.argsort(-np.take_along_axis(statistics, highest, axis=1), axis=1, kind="stable")
    highest = np.take_along_axis(highest, order, axis=1)
    best_rank = np.full(statistics.shape[1], alarms)
    np.minimum.at(best_rank, highest, np.arange(alarms + 1)[None].repeat(len(highest), axis=0))
    depth = np.partition(best_rank, alarms)[alarms]
    return statistics[np.arange(len(statistics)), highest[:, depth]]
