"""The origins that forecasts are made from: the present, and earlier ones for the backtest."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from previsa.models.panel import Panel
from previsa.models.panel.arrays import columns
from previsa.models.panel.periods import Frequency

CONSECUTIVE = 12
OLDER = 6
EPOCH = pd.Timestamp("1970-01-01")


@dataclass(frozen=True)
class Origins:
    """Arrays of forecasts are (series, origin, step), the oldest origin first and the present last."""

    lengths: np.ndarray  # (origin,): how many of the panel's periods each one knows
    steps: int
    frequency: Frequency

    @classmethod
    def of(cls, panel: Panel, horizon: int) -> "Origins":
        """The latest origins in a row, then enough older ones to give the last step some errors."""
        # The repair reads how forecasts were revised, which takes a second step.
        steps = max(horizon, 2)
        back = np.arange(min(steps + CONSECUTIVE, len(panel.periods)))
        stride = -(-steps // OLDER)
        if panel.frequency.days == 1 and stride % 7 == 0:
            stride += 1  # or every older origin would be the same weekday
        # Tied to the calendar, so that the next run finds its older origins among this run's.
        on_stride = (panel.frequency.distance(EPOCH, panel.origin) - back) % stride == 0
        return cls(len(panel.periods) - back[(back <= CONSECUTIVE) | on_stride][::-1], steps, panel.frequency)

    def __len__(self) -> int:
        return len(self.lengths)

    def blocks(self, span: int) -> list[np.ndarray]:
        """Runs of origins that can share one fit, made at the oldest. The present always has its own."""
        back = self.lengths[-1] - self.lengths
        block = np.where(
            back <= CONSECUTIVE, -(-back // span), CONSECUTIVE - (CONSECUTIVE - back) // max(span, self.steps)
        )
        return [np.flatnonzero(block == number) for number in np.unique(block)[::-1]]

    def actuals(self, values: np.ndarray) -> np.ndarray:
        """(series, origin, step); NaN where the period has yet to come."""
        return np.stack([self.actuals_at(origin, values) for origin in range(len(self))], axis=1)

    def actuals_at(self, origin: int, values: np.ndarray) -> np.ndarray:
        """(series, step)"""
        return columns(values, self.lengths[origin], self.steps)

    def hindsight(self, lag: int = 0) -> np.ndarray:
        """(origin * step, origin): the share that each error has in the evidence at each origin.

        An error counts `lag` periods after its own is over. The errors for one period share a weight of 1.
        """
        targets = (self.lengths[:, None] + np.arange(self.steps)).ravel()
        return (targets[:, None] < self.lengths - lag) / np.bincount(targets)[targets][:, None]
