"""The shape of forecast errors: quantiles of the backtest errors, in units of their expected size."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from previsa.models.panel.arrays import ratio

# The shape is learnt at these ratios of expected error to forecast: the larger, the more skewed the errors.
NOISINESS = np.array([0.05, 0.15, 0.3, 0.55, 0.9, 1.4, 2.0, 3.0, 5.0, 20.0])
SYMMETRIC_GROUPS = 2
NORMAL_SCORES = np.linspace(-4, 4, 161)
LEVELS = special.ndtr(NORMAL_SCORES)
# An empirical quantile is half believed once this many periods lie beyond it.
TAIL_PERIODS = 5.0
# Or one typing error in the sales would set the tail for every series.
LARGEST_SCORE = 8.0


@dataclass(frozen=True)
class ErrorShape:
    table: np.ndarray  # (group, level): quantiles of error over scale, at LEVELS
    nothing_sold: np.ndarray  # (group,): the chance of a period without sales

    @classmethod
    def learn(
        cls, paths: np.ndarray, errors: np.ndarray, scale: np.ndarray, share: np.ndarray
    ) -> "ErrorShape":
        """`share` (origin, step) is the part of one period's evidence that each error carries."""
        known = ~np.isnan(errors) & (scale > 0)
        paths, errors, scale = paths[known], errors[known], scale[known]
        scores, shares = (
            np.clip(errors / scale, -LARGEST_SCORE, LARGEST_SCORE),
            np.broadcast_to(share, known.shape)[known],
        )
        groups, count = np.round(_place(paths, scale)).astype(int), len(NOISINESS)
        periods = np.bincount(groups, shares, count)
        table = [_blend(group, scores[groups == group], periods[group]) for group in range(count)]
        zeros = np.bincount(groups, shares * (paths + errors <= 0), count)
        return cls(np.array(table), zeros / (periods + TAIL_PERIODS))

    def quantiles(self, point: np.ndarray, scale: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """(series, step), for one level a series. Between two groups it is interpolated."""
        by_group = np.column_stack(
            [np.interp(special.ndtri(levels), NORMAL_SCORES, row) for row in self.table]
        )
        place = _place(point, scale)
        below, above = (
            np.take_along_axis(by_group, side(place).astype(int), axis=1) for side in (np.floor, np.ceil)
        )
        quantiles = np.maximum(point + scale * (below + (above - below) * (place % 1)), 0)
        nothing_sold = np.interp(place, np.arange(len(NOISINESS)), self.nothing_sold)
        return np.where((levels[:, None] <= nothing_sold) & (scale > 0), 0, quantiles)


def _place(point: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Where each forecast lies among NOISINESS, as a fractional index."""
    noisiness = np.fmin(ratio(scale, point, np.inf), NOISINESS[-1]).clip(NOISINESS[0])
    return np.interp(np.log(noisiness), np.log(NOISINESS), np.arange(len(NOISINESS)))


def _blend(group: int, scores: np.ndarray, periods: float) -> np.ndarray:
    prior = _prior(group)
    if not len(scores):
        return prior
    found = np.quantile(scores, LEVELS)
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


TEXTBOOK_SHAPE = ErrorShape(
    np.array([_prior(group) for group in range(len(NOISINESS))]), np.zeros(len(NOISINESS))
)
