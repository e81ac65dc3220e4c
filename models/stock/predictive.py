"""Quantities as the forecast plus a quantile of past errors."""

import numpy as np
from scipy.special import ndtri

from previsa.models.stock.evidence import AtOrigin
from previsa.models.stock.normality import looks_normal

SAMPLE = 50  # errors that a quantile rests on, as in Gomes (2021)


def predictive_quantities(outlook: AtOrigin, classes: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """(series, step): from each series' own errors at that step, made up to a full sample from its class."""
    samples = np.full((*outlook.forecast.shape, SAMPLE), np.nan)
    for name in np.unique(classes):
        members = classes == name
        for step in range(outlook.forecast.shape[1]):
            rows = members & np.isfinite(outlook.scale[:, step])
            if rows.any():
                pool = _pool(outlook.standardised[members], step)
                samples[rows, step] = _fill_sample(
                    outlook.errors[rows, :, step], pool, outlook.scale[rows, step]
                )
    margins, made = np.full(outlook.forecast.shape, np.nan), np.isfinite(outlook.scale)
    margins[made] = error_quantile(samples[made], levels[np.nonzero(made)[0]])
    return np.maximum(outlook.forecast + margins, 0)


def error_quantile(sample: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Each row's quantile: from a normal fit if the row looks normal, otherwise the empirical one."""
    ordered = np.sort(sample, axis=1)
    fitted = ordered.mean(axis=1) + ndtri(levels) * ordered.std(axis=1, ddof=1)
    last = ordered.shape[1] - 1
    position = np.clip(levels * (last + 1) - 0.5, 0, last)
    below = np.minimum(position.astype(int), last - 1)
    low, high = (ordered[np.arange(len(ordered)), below + offset] for offset in (0, 1))
    return np.where(looks_normal(ordered), fitted, low + (position - below) * (high - low))


def _pool(standardised: np.ndarray, step: int) -> np.ndarray:
    """Sorted errors of the nearest steps, then normal scores, until there are four samples' worth."""
    wanted, horizon = 4 * SAMPLE, standardised.shape[2]
    found: list[np.ndarray] = []
    for near in sorted(range(horizon), key=lambda other: abs(other - step)):
        errors = standardised[:, :, near]
        found.append(errors[np.isfinite(errors)])
        if sum(map(len, found)) >= wanted:
            break
    missing = max(SAMPLE - sum(map(len, found)), 0)
    return np.sort(np.concatenate([*found, ndtri((np.arange(missing) + 0.5) / max(missing, 1))]))


def _at(pool: np.ndarray, shares: np.ndarray) -> np.ndarray:
    return np.interp(shares * len(pool) - 0.5, np.arange(len(pool)), pool)


def _fill_sample(own: np.ndarray, pool: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """(series, SAMPLE): own errors, then evenly spaced quantiles of the pool at the series' scale."""
    own = np.sort(np.pad(own, ((0, 0), (0, SAMPLE - own.shape[1])), constant_values=np.nan), axis=1)
    count = np.isfinite(own).sum(axis=1, keepdims=True)
    borrowed = _at(pool, (np.arange(SAMPLE) - count + 0.5) / (SAMPLE - count)) * scale[:, None]
    return np.where(np.isfinite(own), own, borrowed)
