"""Sales as one matrix, the form that the mathematics works on."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd

from previsa.models.panel.periods import Frequency


@dataclass(frozen=True)
class Driver:
    """Something that explains sales. A column of labels is one flag for each, named `column=label`."""

    name: str
    kind: Literal["price", "number", "flag"]  # a flag holds the share of the period in which it was on
    # (series, time), or (1, time) if all share it. It starts with the panel's first period, runs on past the
    # last as far as there is a plan, and is NaN where no value is known.
    values: np.ndarray

    def take(self, rows: np.ndarray) -> "Driver":
        return self if len(self.values) == 1 else replace(self, values=self.values[rows])


@dataclass(frozen=True)
class Panel:
    """Series sorted by id, all running to the same last period."""

    ids: np.ndarray  # (series,) of str
    periods: pd.DatetimeIndex  # (time,)
    values: np.ndarray  # (series, time); NaN before a series' launch, and nowhere else
    frequency: Frequency
    # (series, time): the share of each period in which the item could be sold. At 0 its demand is unknown,
    # and under 1 its sales are a lower bound. None if it always could.
    available: np.ndarray | None = None
    drivers: tuple[Driver, ...] = ()
    # By key or attribute column, (series,) of str; "" where a series has no value.
    attributes: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def from_frame(cls, sales: pd.DataFrame, frequency: Frequency) -> "Panel":
        """From one row a series and period. A period without a row, after the launch, is zero sales."""
        rows, ids = pd.factorize(sales["unique_id"].astype(object), sort=True)
        first = sales["ds"].min()
        columns = frequency.distance(first, sales["ds"])
        values = np.full((len(ids), columns.max() + 1), np.nan)
        values[rows, columns] = sales["y"].to_numpy(float)
        return cls.from_matrix(
            np.asarray(ids, object), frequency.periods(first, values.shape[1]), values, frequency
        )

    @classmethod
    def from_matrix(
        cls, ids: np.ndarray, periods: pd.DatetimeIndex, values: np.ndarray, frequency: Frequency
    ) -> "Panel":
        """From values that are NaN wherever there was no row."""
        absent = np.isnan(values)
        launched = np.logical_or.accumulate(~absent, axis=1)
        return cls(ids, periods, np.where(launched & absent, 0.0, values), frequency)

    def to_frame(self) -> pd.DataFrame:
        rows, columns = np.nonzero(~np.isnan(self.values))
        return pd.DataFrame(
            {"unique_id": self.ids[rows], "ds": self.periods[columns], "y": self.values[rows, columns]}
        )

    @property
    def origin(self) -> pd.Timestamp:
        """The last period with sales, which forecasts start from."""
        return self.periods[-1]

    @property
    def observed(self) -> np.ndarray:
        """`values` where sales show the whole demand, and NaN elsewhere: only these may be scored."""
        return self.values if self.available is None else np.where(self.available >= 1, self.values, np.nan)

    def future(self, horizon: int) -> pd.DatetimeIndex:
        return self.frequency.periods(self.frequency.shift(self.origin, 1), horizon)

    def until(self, last: pd.Timestamp) -> "Panel":
        """The panel as it stood when `last` was its last period."""
        known = self.periods <= last
        available = None if self.available is None else self.available[:, known]
        earlier = replace(
            self, periods=self.periods[known], values=self.values[:, known], available=available
        )
        return earlier.take(np.flatnonzero(~np.isnan(earlier.values[:, -1])))

    def take(self, rows: np.ndarray) -> "Panel":
        return replace(
            self,
            ids=self.ids[rows],
            values=self.values[rows],
            available=None if self.available is None else self.available[rows],
            drivers=tuple(driver.take(rows) for driver in self.drivers),
            attributes={name: labels[rows] for name, labels in self.attributes.items()},
        )
