"""The terms on which items are bought. Time counts periods from the end of the last complete one."""

from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from previsa.models.panel import Panel

# The numbers that describe an item, and what holds where one is not given.
ITEM_DEFAULTS = {
    "service_level": np.nan,
    "lead_time": np.nan,
    "lead_time_variance": 0.0,
    "review_period": 1.0,
    "shortage_cost": np.nan,
    "excess_cost": np.nan,
    "order_cost": np.nan,
    "holding_cost": np.nan,
    "backorder_cost": np.nan,
    "production_rate": np.nan,
    "on_hand": np.nan,
    "on_order": 0.0,
    "pack_size": np.nan,
    "minimum_order": 0.0,
}
TOLERANCE = 1e-7  # of a unit or a period: rounding error must not buy one more
LATEST_DEVIATIONS = 4  # an uncertain lead time is cut off this far above its mean
LATEST_COUNT = pd.Timedelta(days=183)  # after the sales end; a later date is a slip, or sales are missing


@dataclass(frozen=True)
class Terms:
    """Each is (item,), and means what the column of that name does."""

    service_level: np.ndarray
    lead_time: np.ndarray
    lead_time_variance: np.ndarray
    review_period: np.ndarray
    shortage_cost: np.ndarray
    excess_cost: np.ndarray
    order_cost: np.ndarray
    holding_cost: np.ndarray
    backorder_cost: np.ndarray
    production_rate: np.ndarray
    minimum_order: np.ndarray
    pack_size: np.ndarray  # 1 for whole units, and NaN for any amount
    backorders: np.ndarray  # whether demand that finds no stock waits; otherwise it is lost

    @classmethod
    def of(cls, items: pd.DataFrame, whole: np.ndarray) -> "Terms":
        given = {part.name: items[part.name].to_numpy(float) for part in fields(cls) if part.name in items}
        given["pack_size"] = np.where(np.isnan(given["pack_size"]) & whole, 1, given["pack_size"])
        waits = items["backorder_cost"].notna() | (items["on_hand"] < 0)
        return cls(**given, backorders=waits.to_numpy(bool))

    def take(self, rows: np.ndarray) -> "Terms":
        return Terms(*(getattr(self, part.name)[rows] for part in fields(self)))

    @property
    def continuous(self) -> np.ndarray:
        """Ordered whenever stock reaches the reorder point."""
        return self.review_period == 0

    @property
    def cycle(self) -> np.ndarray:
        """The periods that one order is meant for. Under continuous review, the one until the next run."""
        return np.where(self.continuous, 1.0, self.review_period)

    @property
    def longest_lead_time(self) -> np.ndarray:
        return self.lead_time + LATEST_DEVIATIONS * np.sqrt(self.lead_time_variance)

    @property
    def reach(self) -> np.ndarray:
        """How long after it is placed an order's cycle is over, at the latest."""
        return self.longest_lead_time + self.cycle


def time_of(days: pd.Series, panel: Panel) -> np.ndarray:
    """The start of each day, in periods after the panel's end; NaN for NaT."""
    frequency, today = panel.frequency, panel.future(1)[0]
    dates = days.fillna(today).dt.normalize()
    whole = pd.Series(frequency.distance(today, dates), days.index)
    first, following = (frequency.shift_each(pd.Series(today, days.index), whole + more) for more in (0, 1))
    return np.where(days.notna(), whole + (dates.to_numpy() - first) / (following - first), np.nan)


def day_of(times: np.ndarray, panel: Panel) -> np.ndarray:
    """The day whose start is nearest to each time."""
    today, whole = pd.Series(panel.future(1)[0], range(len(times))), pd.Series(np.floor(times))
    first, following = (panel.frequency.shift_each(today, whole + more) for more in (0, 1))
    return pd.DatetimeIndex(first + (following - first) * (times % 1)).round("D").to_numpy()


def count_is_current(counted_on: pd.Series, panel: Panel) -> pd.Series:
    """Whether each count is newer than the latest sales, and near enough to them to project from."""
    today = panel.future(1)[0]
    return counted_on.between(today, today + LATEST_COUNT)


def count_times(items: pd.DataFrame, panel: Panel) -> np.ndarray:
    """When each item's order is placed: on the day of a current count, or else as the sales end."""
    days = items["counted_on"]
    return np.nan_to_num(time_of(days.where(count_is_current(days, panel)), panel))


def periods_needed(items: pd.DataFrame, panel: Panel) -> np.ndarray:
    """(item,): how far each order needs a forecast, which is past its cycle; NaN without a lead time."""
    reach = Terms.of(items, np.zeros(len(items), bool)).reach
    return np.ceil(count_times(items, panel) + reach + 1 - TOLERANCE)
