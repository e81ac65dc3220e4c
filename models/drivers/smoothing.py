"""Moving means over time that pass over unknown periods."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from previsa.models.panel.arrays import ratio


def moving_sum(values: np.ndarray, width: int) -> np.ndarray:
    """Centred, over the last axis, with nothing beyond either end."""
    return width * uniform_filter1d(values, width, axis=-1, mode="constant")


def moving_mean(values: np.ndarray, weights: np.ndarray, width: int) -> np.ndarray:
    """Centred; NaN where the window holds no weight. `values` may be NaN where `weights` is 0."""
    total = moving_sum(weights, width)
    # A running sum leaves rounding dust where it should be zero.
    return ratio(moving_sum(np.where(weights > 0, values, 0) * weights, width), total * (total > 1e-3))


def zero_shift(sales: np.ndarray) -> np.ndarray:
    """(series, 1): the share of the level to add before taking logs. Many zeros make the log a line."""
    return 0.05 + 5 * ratio((sales == 0).sum(axis=1), (sales >= 0).sum(axis=1), 0)[:, None].astype(
        sales.dtype
    )
