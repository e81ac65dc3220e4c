"""The seasonal profile of each series, and the autocorrelation of its errors."""

import numpy as np
from scipy.ndimage import convolve1d

from previsa.models.panel.arrays import average, ratio

FEWEST_ERRORS = 8
MOST_LAGS = 12


def seasonal_profile(sales: np.ndarray, positions: np.ndarray, season: int) -> np.ndarray:
    """(series, place in the season): how far sales lie above their level there, as a share of it.

    The level is the centred moving average of a classical decomposition. Under two seasons of history it
    is the last season's mean, and under one there is no profile.
    """
    sales = np.maximum(sales, 0)
    weights = np.convolve(np.ones(season), [1.0] if season % 2 else [0.5, 0.5]) / season
    level = convolve1d(sales, weights, axis=1, mode="constant", cval=np.nan)
    ages = np.isfinite(sales).sum(axis=1)
    young = ages < 2 * season
    level[young] = np.nan
    level[young, -season:] = np.where(ages >= season, average(sales[:, -season:]), np.nan)[young, None]
    shares = ratio(sales, level)
    profile = np.stack([average(shares[:, positions == place]) for place in range(season)], axis=1)
    return ratio(profile, average(profile)[:, None]) - 1


def autocorrelation(errors: np.ndarray, sales: np.ndarray) -> np.ndarray:
    """(series, lag), up to half as many lags as there are errors. Errors that never vary have none."""
    count = np.isfinite(errors).sum(axis=1, keepdims=True)
    centred = np.nan_to_num(errors - average(errors)[:, None])
    squares = (centred**2).sum(axis=1, keepdims=True)
    lags = np.arange(1, MOST_LAGS + 1)
    products = np.stack([(centred[:, lag:] * centred[:, :-lag]).sum(axis=1) for lag in lags], axis=1)
    varies = np.sqrt(squares) > 1e-9 * np.nan_to_num(np.abs(sales)).max(axis=1, keepdims=True)
    return np.where(
        varies & (count >= FEWEST_ERRORS) & (lags <= count // 2), ratio(products, squares), np.nan
    )
