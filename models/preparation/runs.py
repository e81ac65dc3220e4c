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


class RunningSums:
    """Sums of a (series, time) matrix over stretches. NaN, and what lies outside it, count as nothing."""

    def __init__(self, values: np.ndarray):
        self.running = np.zeros((len(values), values.shape[1] + 1))
        np.cumsum(np.where(np.isnan(values), 0, values), axis=1, out=self.running[:, 1:])

    def between(self, rows: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        first, after = (np.clip(side, 0, self.running.shape[1] - 1) for side in (starts, ends))
        return self.running[rows, after] - self.running[rows, first]


def finest_unit(values: np.ndarray) -> np.ndarray:
    """(series,): 1 for whole numbers. Weights and volumes have no unit, and get a small one."""
    fractional = (values > np.floor(values)).any(axis=1)
    return np.where(fractional, np.where(values > 0, values, 20.0).min(axis=1, initial=20.0) / 20, 1.0)
