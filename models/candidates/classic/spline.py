"""Local linear forecasts from a cubic smoothing spline (Hyndman, King, Pitrun and Billah 2005).

The spline is the expected path of a line plus an integrated random walk, seen through noise.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from previsa.models.candidates.classic.base import Model, require_length

# The cost is cubic in the length, and the end of a spline hardly depends on its distant past.
LONGEST = 300
# Penalties on curvature, with the history spanning one unit of time: from interpolation to a straight line.
PENALTIES = np.logspace(-7, 3, 501)


@dataclass(frozen=True)
class CubicSpline(Model):
    def extend(self, y: np.ndarray, h: int) -> np.ndarray:
        require_length(y, 4)
        y = y[-LONGEST:]
        known = len(y)
        time = np.arange(1, known + h + 1) / known
        earlier, later = np.minimum.outer(time, time[:known]), np.maximum.outer(time, time[:known])
        walk = earlier**2 * (3 * later - earlier) / 6  # (history + horizon, history) covariances
        line = np.column_stack([np.ones_like(time), time])

        # In this basis the line drops out and the smoother is diagonal, so every penalty is cheap to try.
        curved = null_space(line[:known].T)
        variances, rotation = np.linalg.eigh(curved.T @ walk[:known] @ curved)
        basis = curved @ rotation
        components = basis.T @ y
        penalty = _cross_validated_penalty(variances, components)

        weights = basis @ (components / (variances + penalty))
        bends = walk @ weights
        straight = np.linalg.lstsq(line[:known], y - penalty * weights - bends[:known])[0]
        return line[known:] @ straight + bends[known:]


def _cross_validated_penalty(variances: np.ndarray, components: np.ndarray) -> float:
    """The penalty with the lowest generalised cross-validation score."""
    left_over = PENALTIES[:, None] / (variances + PENALTIES[:, None])
    scores = ((left_over * components) ** 2).sum(axis=1) / left_over.sum(axis=1) ** 2
    return PENALTIES[scores.argmin()]
