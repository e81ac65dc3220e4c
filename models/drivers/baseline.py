"""The history that the candidates see: sales with the effects divided out, and unknown periods filled in."""

import numpy as np
from scipy.signal import lfilter

from previsa.models.drivers.effects import LEAST_FACTOR
from previsa.models.panel.arrays import ratio
from previsa.models.panel.periods import Frequency

# The weight of a known period falls by this with each period between it and an unknown one.
FADING = {4: 0.7, 7: 0.95, 12: 0.8, 52: 0.88}


def baseline_sales(
    sales: np.ndarray,
    available: np.ndarray | None,
    factor: np.ndarray,
    season: np.ndarray,
    frequency: Frequency,
) -> np.ndarray:
    """All are (series, time), and each row's result depends on that row alone."""
    telling = factor >= LEAST_FACTOR
    share = telling * (1.0 if available is None else available)
    baseline = np.maximum(sales, 0) * telling / np.where(telling, factor, 1)
    rows = np.flatnonzero((share < 1).any(axis=1))
    if len(rows):
        baseline[rows] = _filled(baseline[rows], share[rows], season[rows], FADING[frequency.season_length])
    return baseline


def expected_demand(sales: np.ndarray, share: np.ndarray, season: np.ndarray, fading: float) -> np.ndarray:
    """The mean demand of each period, from the sales nearby over the time that they were available for."""
    share = np.where(np.isnan(sales), 0, share)
    sold = np.nan_to_num(sales) * (share > 0)
    return season * ratio(_nearby(sold, fading), _nearby(share * season, fading), 0)


def _filled(sales: np.ndarray, share: np.ndarray, season: np.ndarray, fading: float) -> np.ndarray:
    expected = expected_demand(sales, share, season, fading)
    known = ((share > 0) & ~np.isnan(sales)).astype(float)
    chance = ratio(_nearby(known * (sales > 0), fading), _nearby(known, fading), 0)
    # A slow mover's gap gets whole sales at its usual rate. An even trickle would make it look steady.
    missing = np.where(np.isnan(sales), 0, 1 - share)
    chance = np.where(chance > 0.9, 1, chance)
    due = np.diff(np.floor(np.cumsum(chance * (share == 0) * missing, axis=1) + 0.5), axis=1, prepend=0)
    # What is unknown from the launch on was not yet on sale.
    on_sale = np.logical_or.accumulate(known > 0, axis=1) | (
        ~known.any(axis=1, keepdims=True) & ~np.isnan(sales)
    )
    filled = np.where(
        share > 0, sales + missing * expected, np.maximum(sales, due * ratio(expected, chance, 0))
    )
    return np.where(on_sale, filled, np.nan)


def _nearby(values: np.ndarray, fading: float) -> np.ndarray:
    """Sums with weights that fade in both directions."""
    forwards, backwards = (lfilter([1], [1, -fading], side, axis=1) for side in (values, values[:, ::-1]))
    return forwards + backwards[:, ::-1] - values
