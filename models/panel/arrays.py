"""Small operations on (series, time) matrices that are NaN before each series starts."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


def average(values: np.ndarray, axis: int | tuple[int, ...] = -1) -> np.ndarray:
    """The mean of what is not NaN; NaN, and no warning, where there is nothing."""
    known = ~np.isnan(values)
    return ratio(np.where(known, values, 0).sum(axis), known.sum(axis))


def ratio(top: np.ndarray, bottom: np.ndarray, otherwise: float = np.nan) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(bottom != 0, top / bottom, otherwise)


def last(values: np.ndarray, count: int) -> np.ndarray:
    """The last `count` periods, with NaN for those before the first."""
    return columns(values, values.shape[1] - count, count)


def windows(values: np.ndarray, rows: np.ndarray, ends: np.ndarray, length: int) -> np.ndarray:
    """For each row and end, the `length` periods before that end; NaN outside the matrix."""
    periods = ends[:, None] + np.arange(-length, 0)
    inside = (periods >= 0) & (periods < values.shape[1])
    return np.where(inside, values[rows[:, None], np.clip(periods, 0, values.shape[1] - 1)], np.nan)


def lagged(values: np.ndarray, lag: int) -> np.ndarray:
    """Each period's value from `lag` periods before (after, if negative); NaN where there is none."""
    return columns(values, -lag, values.shape[1])


def columns(values: np.ndarray, first: int, count: int) -> np.ndarray:
    """A copy of `count` periods from the `first`, with NaN outside the matrix."""
    taken = np.full((len(values), count), np.nan, np.result_type(values, np.nan))
    start, end = max(first, 0), min(first + count, values.shape[1])
    if start < end:
        taken[:, start - first : end - first] = values[:, start:end]
    return taken


def median(values: np.ndarray) -> np.ndarray:
    """Over the last axis, skipping NaN: several times as fast as nanmedian, and silent on empty rows."""
    ordered = np.sort(values, axis=-1)
    count = (~np.isnan(values)).sum(axis=-1, keepdims=True)
    low, high = (np.take_along_axis(ordered, at, -1) for at in (np.maximum(count - 1, 0) // 2, count // 2))
    return (low + high)[..., 0] / 2


def median_of_five(values: np.ndarray) -> np.ndarray:
    """`median` of each period with two on either side, mirrored at the ends. Sorting so few is slow."""
    padded = np.pad(values, ((0, 0), (2, 2)), mode="reflect")
    a, b, c, d, e = (padded[:, shift : shift + values.shape[1]] for shift in range(5))
    # The least and the greatest of four cannot be the middle of five.
    low = np.maximum(np.minimum(a, b), np.minimum(c, d))
    high = np.minimum(np.maximum(a, b), np.maximum(c, d))
    middle = np.maximum(np.minimum(low, high), np.minimum(np.maximum(low, high), e))
    gaps = np.isnan(middle) & ~np.isnan(np.fmax(np.fmax(np.fmax(a, b), np.fmax(c, d)), e))
    middle[gaps] = median(sliding_window_view(padded, 5, axis=1)[gaps])
    return middle


def ages(values: np.ndarray) -> np.ndarray:
    return (~np.isnan(values)).sum(axis=1)
