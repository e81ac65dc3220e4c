"""Sales as one matrix, the form that the mathematics works on."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from previsa.models.panel.periods import Frequency


@dataclass(frozen=True)
class Panel:
    """Series sorted by id, all running to the same last period."""

    ids: np.ndarray  # (series,) of str
    periods: pd.DatetimeIndex  # (time,)
    values: np.ndarray  # (series, time); NaN before a series' launch, and nowhere else
    frequency: Frequency

    @classmethod
    def from_frame(cls, sales: pd.DataFrame, frequency: Frequency) -> "Panel":
        """From one row a series and period. A period without a row, after the launch, is zero sales."""
        rows, ids = pd.factorize(sales["unique_id"].astype(object), sort=True)
        first = sales["ds"].min()
        columns = frequency.distance(first, sales["ds"])
        values = np.full((len(ids), columns.max() + 1), np.nan)
        values[rows, columns] = sales["y"].to_numpy(float)
        launched = np.logical_or.accumulate(~np.isnan(values), axis=1)
        values[launched & np.isnan(values)] = 0.0
        return cls(np.asarray(ids, object), frequency.periods(first, values.shape[1]), values, frequency)

    def to_frame(self) -> pd.DataFrame:
        rows, columns = np.nonzero(~np.isnan(self.values))
        return pd.DataFrame(
            {"unique_id": self.ids[rows], "ds": self.periods[columns], "y": self.values[rows, columns]}
        )

    @property
    def origin(self) -> pd.Timestamp:
        """The last period with sales, which forecasts start from."""
        return self.periods[-1]

    def future(self, horizon: int) -> pd.DatetimeIndex:
        return self.frequency.periods(self.frequency.shift(self.origin, 1), horizon)

    def until(self, last: pd.Timestamp) -> "Panel":
        """The panel as it stood when `last` was its last period."""
        known = self.periods <= last
        values = self.values[:, known]
        launched = ~np.isnan(values[:, -1])
        return replace(self, ids=self.ids[launched], periods=self.periods[known], values=values[launched])
