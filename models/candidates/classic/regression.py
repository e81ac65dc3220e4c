"""Least squares on a straight line and one constant for each period of the season."""

from dataclasses import dataclass

import numpy as np

from previsa.models.candidates.classic.base import Model, require_length


@dataclass(frozen=True)
class TrendSeasonRegression(Model):
    season_length: int

    def extend(self, y: np.ndarray, h: int) -> np.ndarray:
        require_length(y, self.season_length + 2)
        time = np.arange(len(y) + h)
        design = np.column_stack([time, np.eye(self.season_length)[time % self.season_length]])
        return design[len(y) :] @ np.linalg.lstsq(design[: len(y)], y)[0]
