"""The shape of forecast errors: quantiles of the backtest errors, in units of their expected size."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from previsa.models.panel.arrays import ratio

# The shape is learnt at these ratios of expected error to forecast: the larger, the more skewed the errors.
NOISINESS = np.array([0.05, 0.15, 0.3, 0.55, 0.9, 1.4])
SYMMETRIC_GROUPS = 2
NORMAL_SCORES = np.linspace(-4, 4, 81)
LEVELS = special.ndtr(NORMAL_SCORES)
WEIGHTS = np.exp(-(NORMAL_SCORES**2) / 2) / np.exp(-(NORMAL_SCORES**2) / 2).sum()
# An empirical quantile is half believed once this many periods lie beyond it.
TAIL_PERIODS = 5.0
# Or one typing error in the sales would set the tail for every series.
LARGEST_SCORE = 8.0


@dataclass(frozen=True)
class ErrorShape:
    table: np.ndarray  # (group, level): quantiles of error over spread, at LEVELS

    @classmethod
    def learn(
        cls, point: np.ndarray, spread: np.ndarray, errors: np.ndarray, periods: np.ndarray
    ) -> "ErrorShape":
        """From flat arrays. `periods` is the part of one period's evidence that each error carries."""
        scores = np.clip(errors / spread, -LARGEST_SCORE, LARGEST_SCORE)
        groups = np.round(_place(point, spread))
        members = [groups == group for group in range(len(NOISINESS))]
        return cls(
            np.array([_blend(at, scores[some], periods[some].sum()) for at, some in enumerate(members)])
        )

    def quantiles(self, point: np.ndarray, spread: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """(forecast, level) of sales, for flat forecasts and `levels` that broadcast to that."""
        knots = self._knots(point, spread)
        place = np.interp(special.ndtri(levels), NORMAL_SCORES, np.arange(len(LEVELS)))
        below = np.minimum(place.astype(int), len(LEVELS) - 2)
        low, high = (np.take_along_axis(knots, at, axis=1) for at in (below, below + 1))
        return low + (high - low) * (place - below)

    def mean(self, point: np.ndarray, spread: np.ndarray) -> np.ndarray:
        return point + ((self._knots(point, spread) - point[:, None]) * WEIGHTS).sum(axis=1)

    def _knots(self, point: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """(forecast, LEVELS) of sales. Between two groups the shape is interpolated."""
        place = _place(point, spread)
        below, above = self.table[np.floor(place).astype(int)], self.table[np.ceil(place).astype(int)]
        scores = below + (above - below) * (place % 1)[:, None]
        return np.maximum(point[:, None] + spread[:, None] * scores, 0)


def _place(point: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Where each forecast lies among NOISINESS, as a fractional index."""
    noisiness = np.fmin(ratio(spread, point, np.inf), NOISINESS[-1]).clip(NOISINESS[0])
    return np.interp(np.log(noisiness), np.log(NOISINESS), np.arange(len(NOISINESS)))


def _blend(group: int, scores: np.ndarray, periods: float) -> np.ndarray:
    prior = _prior(group)
    if not len(scores):
        return prior
    found = np.quantile(np.sort(scores), LEVELS)
    if group < SYMMETRIC_GROUPS:
        # A year in which everything sold above or below its forecast says little about the next.
        found = (found - found[::-1]) / 2
    beyond = periods * np.minimum(LEVELS, 1 - LEVELS)
    trust = beyond / (beyond + TAIL_PERIODS)
    return np.sort(trust * found + (1 - trust) * prior)


def _prior(group: int) -> np.ndarray:
    """Student's t with 6 degrees of freedom for steady series, and a gamma distribution for the rest."""
    if group < SYMMETRIC_GROUPS:
        return special.stdtrit(6, LEVELS) / 1.5**0.5
    shape = NOISINESS[group] ** -2
    return (special.gammaincinv(shape, LEVELS) - shape) / shape**0.5
