"""Which periods daily sales cover in full. A firm has closed days, so silence is judged by its past."""

import numpy as np
import pandas as pd

from previsa.models.panel.periods import DAILY, DAY, Frequency, period_end, period_starts

_CLOSED_SHARE = 0.02  # a weekday with less of the sales than this is one on which the firm is closed
_LEAST_DAYS = 21
_LEAST_PERIODS = 3
_ORDINARY_SHARE = 0.25  # of earlier periods, that ended in as long a silence
_LATE_START = 0.1  # of a period


class SalesCalendar:
    """The days on which anything was sold."""

    def __init__(self, dates: pd.Series, rows: pd.Series | None = None) -> None:
        """Each of `dates` stands for one row of sales, or for as many as `rows` says."""
        rows = dates.value_counts().sort_index() if rows is None else rows.groupby(dates).sum()
        self.days = pd.DatetimeIndex(rows.index)
        shares = np.bincount(self.days.weekday, rows.to_numpy() / rows.sum(), 7)
        known = (self.days[-1] - self.days[0]).days >= _LEAST_DAYS and len(self.days) >= _LEAST_DAYS / 2
        self.open_weekdays = shares >= _CLOSED_SHARE if known else np.ones(7, bool)

    def open_days(self, start: object, end: object) -> np.ndarray:
        """How many lie strictly between two dates."""
        after, before = (np.asarray(side, "datetime64[D]") for side in (start, end))
        return np.maximum(np.busday_count(after + 1, before, self.open_weekdays), 0)

    def silences(self) -> pd.Series:
        """The open days without a sale that follow each day of sales but the last."""
        return pd.Series(self.open_days(self.days[:-1], self.days[1:]), self.days[:-1])

    def last_whole(self, last: pd.Timestamp, frequency: Frequency, weekday: int) -> pd.Timestamp:
        """The start of the last period that is complete, when sales are known up to the day `last`."""
        start = period_starts(pd.Series([last]), frequency, weekday)[0]
        missing = self.open_days(last, period_end(start, frequency) + DAY)
        days = pd.Series(self.days[self.days < start])
        ends = days.groupby(period_starts(days, frequency, weekday)).max()
        usual = pd.Series(
            self.open_days(ends, [frequency.shift(period, 1) for period in ends.index]), ends.index
        )
        ordinary = len(usual) >= _LEAST_PERIODS and (usual >= missing).mean() >= _ORDINARY_SHARE
        holiday = (
            frequency.months and usual.get(frequency.shift(start, -frequency.season_length), -1) >= missing
        )
        return start if missing == 0 or ordinary or holiday else frequency.shift(start, -1)

    def first_whole(self, frequency: Frequency, weekday: int) -> pd.Timestamp:
        """The start of the first period, or of the next if the sales begin well into it."""
        start = period_starts(pd.Series(self.days[:1]), frequency, weekday)[0]
        if frequency == DAILY:
            return start
        length = (period_end(start, frequency) - start).days + 1
        days = pd.Series(self.days[self.days >= frequency.shift(start, 1)])
        openings = days.groupby(period_starts(days, frequency, weekday)).min()
        usual = self.open_days(openings.index - DAY, openings).max(initial=0)
        late = self.open_days(start - DAY, self.days[0]) > max(usual, _LATE_START * length)
        return frequency.shift(start, 1) if late else start
