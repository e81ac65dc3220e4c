"""The shape of forecast errors: quantiles of the backtest errors, in units of their expected size."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from previsa.models.measures import ratio

# Forecasts are grouped by expected error over forecast: the larger that is, the more skewed the errors.
EDGES = np.array([0.1, 0.2, 0.4, 0.7, 1.1, 1.7, 2.5, 4.0, np.inf])
TYPICAL = np.array([0.05, 0.15, 0.3, 0.55, 0.9, 1.4, 2.0, 3.0, 5.0, 20.0])
SYMMETRIC_GROUPS = 2
NORMAL_SCORES = np.linspace(-4, 4, 161)
LEVELS = special.ndtr(NORMAL_SCORES)
# An empirical quantile is half believed once this many periods lie beyond it.
TAIL_PERIODS = 5.0


@dataclass(frozen=True)
class ErrorShape:
    table: np.ndarray  # (group, level): quantiles of error over scale, at LEVELS

    @classmethod
    def learn(
        cls, paths: np.ndarray, errors: np.ndarray, scale: np.ndarray, share: np.ndarray
    ) -> "ErrorShape":
        """`share` (origin, step) is the part of one period's evidence that each error carries."""
        known = ~np.isnan(errors) & (scale > 0)
        scores, groups = errors[known] / scale[known], _group(paths[known], scale[known])
        shares = np.broadcast_to(share, errors.shape)[known]
        return cls(
            np.array(
                [
                    _blend(group, scores[groups == group], shares[groups == group].sum())
                    for group in range(len(TYPICAL))
                ]
            )
        )

    def quantiles(self, point: np.ndarray, scale: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """(series, step), for one level a series."""
        by_group = np.column_stack(
            [np.interp(special.ndtri(levels), NORMAL_SCORES, row) for row in self.table]
        )
        return np.maximum(point + scale * np.take_along_axis(by_group, _group(point, scale), axis=1), 0)


def _group(point: np.ndarray, scale: np.ndarray) -> np.ndarray:
    return np.searchsorted(EDGES, ratio(scale, point, np.inf), side="right")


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
    shape = TYPICAL[group] ** -2
    return (special.gammaincinv(shape, LEVELS) - shape) / shape**0.5


TEXTBOOK_SHAPE = ErrorShape(np.array([_prior(group) for group in range(len(TYPICAL))]))
