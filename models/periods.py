"""The grains that sales are forecast at, and arithmetic on their periods."""

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Frequency:
    """A period is named by its first day. Weeks start on whichever weekday the data starts them."""

    name: str
    noun: str
    season_length: int
    months: int = 0
    days: int = 0

    def shift(self, start: pd.Timestamp, periods: int) -> pd.Timestamp:
        return start + pd.DateOffset(months=self.months * periods, days=self.days * periods)

    def shift_each(self, starts: pd.Series, periods: pd.Series) -> np.ndarray:
        unit, length = ("M", self.months) if self.months else ("D", self.days)
        moved = starts.to_numpy().astype(f"datetime64[{unit}]") + periods.to_numpy(np.int64) * length
        return moved.astype("datetime64[ns]")

    def periods(self, first: pd.Timestamp, count: int) -> pd.DatetimeIndex:
        return pd.DatetimeIndex([self.shift(first, step) for step in range(count)], dtype="datetime64[ns]")

    def distance(self, start: pd.Timestamp | pd.Series, end: pd.Timestamp | pd.Series) -> np.ndarray:
        """Whole periods from `start` to `end`."""
        unit, length = ("M", self.months) if self.months else ("D", self.days)
        ordinals = [np.asarray(side, "datetime64[ns]").astype(f"datetime64[{unit}]") for side in (start, end)]
        return (ordinals[1] - ordinals[0]).astype(np.int64) // length

    def label(self, start: pd.Timestamp) -> str:
        if self.months == 3:
            return f"{start.year}-Q{start.quarter}"
        return f"{start:%Y-%m}" if self.months else f"{start:%Y-%m-%d}"


FREQUENCIES = {
    frequency.name: frequency
    for frequency in (
        Frequency("daily", "day", 7, days=1),
        Frequency("weekly", "week", 52, days=7),
        Frequency("monthly", "month", 12, months=1),
        Frequency("quarterly", "quarter", 4, months=3),
    )
}
MONTHLY = FREQUENCIES["monthly"]
