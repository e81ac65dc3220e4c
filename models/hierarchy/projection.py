"""The forecasts nearest to those of the items and of their groups that add up, and are never negative.

With the base forecasts y = (g, b) of groups and items, the membership matrix A and the constraints
C y = g - A b = 0, the minimum-trace solution of Wickramasuriya, Athanasopoulos and Hyndman (2019) is

    y - W C' x,    where  (C W C') x = C y
    W = S (diag(own) + Z Z') S

S is diagonal and holds each error's deviation. Z (groups + items, periods) is what the errors have in common,
so a shrunk covariance is never formed. x is found by conjugate gradients, which only multiply by A and Z:
time and memory grow with the memberships, however the levels cross.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from previsa.models.panel.arrays import ratio

# Sums are exact whatever these are: they only bound how near the optimum the items come.
TOLERANCE = 1e-8
MOST_ITERATIONS = 300
MOST_ROUNDS = 8


@dataclass(frozen=True)
class Covariance:
    """W, with the groups' rows before the items'. Each column of `deviation` is a problem of its own."""

    deviation: np.ndarray  # (groups + items, case); an item with 0 is not moved
    own: float = 1.0
    common: np.ndarray | None = None  # Z

    def times(self, vectors: np.ndarray) -> np.ndarray:
        scaled = self.deviation * vectors
        if self.common is not None:
            scaled = self.own * scaled + self.common @ (self.common.T @ scaled)
        return self.deviation * scaled


def shrunk_correlation(errors: np.ndarray) -> tuple[float, np.ndarray]:
    """`own` and Z from (series, period) errors, with the intensity of Schäfer and Strimmer (2005).

    With the errors x scaled to a mean square of 1 over the n periods, and r = x x' / n,

        own = sum of var(r(i, j)) / sum of r(i, j)², over i ≠ j
        var(r(i, j)) = (mean of x(i)² x(j)² - r(i, j)²) / (n - 1)

    Both sums come from the (period, period) matrix x' x.
    """
    count = errors.shape[1]
    scores = ratio(errors, np.sqrt(np.mean(errors**2, axis=1, keepdims=True)), 0)
    squares = scores**2
    correlations = ((scores.T @ scores) ** 2).sum() / count**2 - (squares.mean(axis=1) ** 2).sum()
    products = ((squares.sum(axis=0) ** 2).sum() - (squares**2).sum()) / count
    own = float(np.clip(ratio(products - correlations, (count - 1) * correlations, 1), 0, 1))
    return own, scores * np.sqrt((1 - own) / count)


def project(
    members: sparse.csr_array, base: np.ndarray, covariance: Covariance, tolerance: float = TOLERANCE
) -> np.ndarray:
    """(items, case) from `base` (groups + items, case).

    Items that come out negative are held at zero, and the rest solved again, until that set stands still.
    For a diagonal W this is the exact non-negative solution.
    """
    count = members.shape[0]
    items, cases = np.zeros_like(base[count:]), np.arange(base.shape[1])
    held, multipliers = np.zeros(base.shape, bool), np.zeros_like(base[:count])
    for _ in range(MOST_ROUNDS):
        free = replace(covariance, deviation=covariance.deviation[:, cases])
        bound = replace(free, deviation=np.where(held, 0, free.deviation))
        start = np.where(held, 0, base[:, cases])
        multipliers = _solve(members, bound, start[:count] - members @ start[count:], multipliers, tolerance)
        pull = _spread(members, multipliers)
        items[:, cases] = (start - bound.times(pull))[count:]
        negative = base[:, cases] < free.times(pull)
        negative[:count] = False
        unsettled = (negative != held).any(axis=0)
        cases, held, multipliers = cases[unsettled], negative[:, unsettled], multipliers[:, unsettled]
        if not len(cases):
            break
    return np.maximum(items, 0)


def _spread(members: sparse.csr_array, multipliers: np.ndarray) -> np.ndarray:
    """C' x"""
    return np.concatenate([multipliers, -(members.T @ multipliers)])


def _solve(
    members: sparse.csr_array, covariance: Covariance, gaps: np.ndarray, guess: np.ndarray, tolerance: float
) -> np.ndarray:
    """x in (C W C') x = gaps, for all columns at once, with the diagonal as preconditioner."""
    count = members.shape[0]

    def apply(vectors: np.ndarray) -> np.ndarray:
        moved = covariance.times(_spread(members, vectors))
        return moved[:count] - members @ moved[count:]

    def dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return np.einsum("ij,ij->j", left, right)

    variance = covariance.deviation**2
    inverse = ratio(np.ones(1), variance[:count] + members @ variance[count:], 0)
    solution, residual = guess.copy(), gaps - apply(guess)
    direction = inverse * residual
    size, enough = dot(residual, direction), tolerance**2 * dot(gaps, inverse * gaps)
    for _ in range(MOST_ITERATIONS):
        if (size <= enough).all():
            break
        applied = apply(direction)
        stride = np.where(size > enough, ratio(size, dot(direction, applied), 0), 0)
        solution += stride * direction
        residual -= stride * applied
        eased = inverse * residual
        size, earlier = dot(residual, eased), size
        direction = eased + ratio(size, earlier, 0) * direction
    return solution
