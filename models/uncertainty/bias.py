"""How far the mean of a slow mover's sales lies from its forecast, which may be a median.

    error / spread = a + b clip((usual sales - forecast) / spread, -1, 1)

by ridge regression, weighted by the spread, so that the backtest's total would have been right.
"""

import numpy as np

from previsa.models.panel.arrays import ratio

# The periods of errors, over all series of a kind, that a = 0 and b = 0 count for.
PRIOR_PERIODS = np.array([200.0, 50.0])


def learn_bias(scores: np.ndarray, gaps: np.ndarray, spread: np.ndarray, evidence: np.ndarray) -> np.ndarray:
    """a and b, from flat arrays. `scores` are errors over their spread."""
    weights = evidence * spread
    # They add up to Kish's effective number of periods: a few large series are little evidence.
    weights = weights * ratio(weights.sum(), (weights * spread).sum(), 0)
    design = np.stack([np.ones(len(gaps)), gaps])
    return np.linalg.solve(
        (design * weights) @ design.T + np.diag(PRIOR_PERIODS), design @ (weights * scores)
    )


def gap_to_usual(usual: np.ndarray, forecast: np.ndarray, spread: np.ndarray) -> np.ndarray:
    return ratio(usual - forecast, spread, 0).clip(-1, 1)
