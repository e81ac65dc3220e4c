"""Stretches of consecutive periods, and sums over them, for all series at once."""

import numpy as np


def runs(marked: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row, the first column and the column after the last, of each run of marked periods."""
    rows, columns = np.nonzero(np.diff(marked, axis=1, prepend=False, append=False))
    return rows[::2], columns[::2], columns[1::2]


def cells(starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each period of these runs: the number of its run, and its column."""
    lengths = ends - starts
    run = np.repeat(np.arange(len(starts)), lengths)
    return run, np.arange(len(run)) + (ends - np.cumsum(lengths))[run]


class Sums:
    """Sums of a (series, time) matrix over stretches. NaN, and what lies outside it, count as nothing."""

    def __init__(self, values: np.ndarray):
        self.running = np.zeros((len(values), values.shape[1] + 1))
        np.cumsum(np.where(np.isnan(values), 0, values), axis=1, out=self.running[:, 1:])

    def between(self, rows: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        first, after = (np.clip(side, 0, self.running.shape[1] - 1) for side in (starts, ends))
        return self.running[rows, after] - self.running[rows, first]


def smallest_unit(values: np.ndarray) -> np.ndarray:
    """(series,): 1, or the smallest sale of a series that is counted in fractions."""
    return np.where(values > 0, values, 1.0).min(axis=1, initial=1.0)
