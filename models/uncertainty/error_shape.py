"""The shape of forecast errors: quantiles of the backtest errors, in units of their expected size."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from previsa.models.panel.arrays import ratio
from previsa.models.uncertainty.chunks import chunks_of

# The shape is learnt at these ratios of expected error to forecast: the larger, the more skewed the errors.
# The last group keeps apart the forecasts that are tiny beside their noise, and can only be missed upwards.
NOISINESS = np.array([0.05, 0.15, 0.3, 0.55, 0.9, 1.4, 2.2])
SYMMETRIC_GROUPS = 2
NORMAL_SCORES = np.linspace(-4, 4, 81)
LEVELS = special.ndtr(NORMAL_SCORES)
WEIGHTS = np.exp(-(NORMAL_SCORES**2) / 2) / np.exp(-(NORMAL_SCORES**2) / 2).sum()
# An empirical quantile is half believed once this many periods lie beyond it.
TAIL_PERIODS = 5.0
# The periods at which a group's errors are half believed at all: a few may stem from one shared shock.
SHAPE_PERIODS = 15.0
# Or one typing error in the sales would set the tail for every series.
LARGEST_SCORE = 8.0


@dataclass(frozen=True)
class ErrorShape:
    table: np.ndarray  # (spiky, group, level): quantiles of error over spread, at LEVELS

    @classmethod
    def learn(
        cls,
        point: np.ndarray,
        spread: np.ndarray,
        spiky: np.ndarray,
        scores: np.ndarray,
        periods: np.ndarray,
        usual: np.ndarray,
    ) -> "ErrorShape":
        """`scores` are errors over their spread, and `periods` the evidence that each carries. All are flat.

        `usual` is what the series of each forecast had been selling.
        Series with spikes have shapes of their own: spikes are no part of the scores, yet lift forecasts.
        """
        groups, table = np.round(_place(point, spread)), np.empty((2, len(NOISINESS), len(LEVELS)))
        for group in range(len(NOISINESS)):
            plain, rest = (groups == group) & ~spiky, (groups == group) & spiky
            table[0, group] = _blend(_prior(group), scores[plain], usual[plain], periods[plain].sum())
            if group < SYMMETRIC_GROUPS:
                # A year in which everything sold above or below its forecast says little about the next.
                table[0, group] = (table[0, group] - table[0, group, ::-1]) / 2
            table[1, group] = _blend(table[0, group], scores[rest], usual[rest], periods[rest].sum())
        return cls(table)

    def quantiles(
        self, point: np.ndarray, spread: np.ndarray, spiky: np.ndarray, levels: np.ndarray
    ) -> np.ndarray:
        """(forecast, level) of sales, for flat forecasts and `levels` that broadcast to that."""
        knots = self._knots(point, spread, spiky)
        place = np.interp(special.ndtri(levels), NORMAL_SCORES, np.arange(len(LEVELS)))
        below = np.minimum(place.astype(int), len(LEVELS) - 2)
        low, high = (np.take_along_axis(knots, at, axis=1) for at in (below, below + 1))
        return low + (high - low) * (place - below)

    def mean(self, point: np.ndarray, spread: np.ndarray, spiky: np.ndarray) -> np.ndarray:
        """For flat forecasts. Where no knot is cut off at zero, the shapes' own means will do."""
        place, kinds = _place(point, spread), spiky.astype(int)
        found = point + spread * _between((self.table * WEIGHTS).sum(axis=-1), kinds, place)
        cut_off = np.flatnonzero(point + spread * _between(self.table[:, :, 0], kinds, place) < 0)
        for rows in (cut_off[chunk] for chunk in chunks_of(cut_off, len(LEVELS))):
            found[rows] = (self._knots(point[rows], spread[rows], spiky[rows]) * WEIGHTS).sum(axis=-1)
        return found

    def _knots(self, point: np.ndarray, spread: np.ndarray, spiky: np.ndarray) -> np.ndarray:
        """(forecast, level): sales at LEVELS."""
        knots = _between(self.table, spiky.astype(int), _place(point, spread))
        knots *= spread[:, None]
        knots += point[:, None]
        return np.maximum(knots, 0, out=knots)


def _between(table: np.ndarray, kinds: np.ndarray, place: np.ndarray) -> np.ndarray:
    """(forecast, ...) from a table that is (spiky, group, ...), interpolated between two groups."""
    below = np.minimum(place.astype(int), len(NOISINESS) - 2)
    found = np.diff(table, axis=1)[kinds, below]
    found *= (place - below).reshape(-1, *[1] * (table.ndim - 2))
    found += table[kinds, below]
    return found


def _place(point: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Where each forecast lies among NOISINESS, as a fractional index."""
    noisiness = np.fmin(ratio(spread, point, np.inf), NOISINESS[-1]).clip(NOISINESS[0])
    return np.interp(np.log(noisiness), np.log(NOISINESS), np.arange(len(NOISINESS)))


def _blend(prior: np.ndarray, scores: np.ndarray, usual: np.ndarray, periods: float) -> np.ndarray:
    if not len(scores):
        return prior
    found = np.interp(LEVELS * (len(scores) - 1), np.arange(len(scores)), np.sort(scores))
    # Small series are missed upwards, and must not lift the large ones. Nor may a giant set the centre alone.
    weights = np.minimum(usual, np.median(usual))
    found += ratio(weights @ (scores - scores.mean()), weights.sum(), 0)
    beyond = periods * np.minimum(LEVELS, 1 - LEVELS)
    trust = beyond / (beyond + TAIL_PERIODS) * periods / (periods + SHAPE_PERIODS)
    return np.sort(trust * found + (1 - trust) * prior)


@cache
def _prior(group: int) -> np.ndarray:
    """Student's t with 6 degrees of freedom for steady series, and a gamma distribution for the rest."""
    if group < SYMMETRIC_GROUPS:
        return special.stdtrit(6, LEVELS) / 1.5**0.5
    shape = NOISINESS[group] ** -2
    return (special.gammaincinv(shape, LEVELS) - shape) / shape**0.5
