"""The ways to reconcile, which differ in how far they trust each forecast, and the choice between them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from previsa.models.hierarchy.projection import TOLERANCE, Covariance, project, shrunk_correlation

BOTTOM_UP, USUAL = "bottom_up", "mint_shrink"
# Fewer one-step errors say nothing of a correlation.
FEWEST_ERRORS = 4
# Another method must beat the usual one by this share over the root of the periods scored: by 1% on 16.
# Smaller leads did not last, on tourism_large (2014, 2015), a sample of M5, pasta and VN2.
LEAD = 0.04
# A group's deviation is at least this share of what independent members would give it. Two groups that
# were both certain could contradict each other.
LEAST_DEVIATION = 0.05


@dataclass(frozen=True)
class BaseForecasts:
    """What is known at one origin. The rows are the groups', then the items'."""

    members: sparse.csr_array  # (group, item)
    means: np.ndarray  # (row, step)
    deviations: np.ndarray  # (row, step)
    movable: np.ndarray  # (item, step)
    past_errors: np.ndarray  # (row, earlier origin): one step ahead, over their deviation; 0 if unknown

    @property
    def items(self) -> np.ndarray:
        return self.means[self.members.shape[0] :]

    def reconciled(self, method: str, tolerance: float = TOLERANCE) -> np.ndarray:
        """(item, step)"""
        if method == BOTTOM_UP or not self.members.shape[0]:
            return self.items
        return project(self.members, self.means, _COVARIANCES[method](self), tolerance)


def _by_volume(base: BaseForecasts) -> Covariance:
    """Variances in proportion to the items' forecasts, so that a gap is shared in that proportion."""
    items = base.items * base.movable
    return Covariance(np.sqrt(np.concatenate([base.members @ items, items])))


def _by_variance(base: BaseForecasts) -> Covariance:
    count = base.members.shape[0]
    items = base.deviations[count:] * base.movable
    groups = np.maximum(base.deviations[:count], LEAST_DEVIATION * np.sqrt(base.members @ items**2))
    return Covariance(np.concatenate([groups, items]))


def _shrunk(base: BaseForecasts) -> Covariance:
    if base.past_errors.shape[1] < FEWEST_ERRORS:
        return _by_variance(base)
    return Covariance(_by_variance(base).deviation, *shrunk_correlation(base.past_errors))


_COVARIANCES: dict[str, Callable[[BaseForecasts], Covariance]] = {
    "wls_volume": _by_volume,
    "wls_var": _by_variance,
    USUAL: _shrunk,
}
METHODS = (BOTTOM_UP, *_COVARIANCES)


def choose_method(errors: np.ndarray, periods: float) -> str:
    """From each of METHODS' absolute error over all levels, in so many `periods`."""
    if not periods:
        return USUAL
    handicaps = np.where(np.array(METHODS) == USUAL, 1, 1 + LEAD / np.sqrt(periods))
    return METHODS[int(np.argmin(errors * handicaps))]
