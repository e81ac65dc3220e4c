"""Stock through time on each path of demand, from a count and what is due."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from previsa.models.stock.demand import DemandPaths
from previsa.models.stock.items import TOLERANCE, Terms

MOST_UNDATED_PARTS = 12


@dataclass(frozen=True)
class Stock:
    start: np.ndarray  # (item,): the time of the count
    on_hand: np.ndarray  # (item,)
    due: np.ndarray  # (item, receipt) of times, filled up with infinity
    quantity: np.ndarray  # (item, receipt), filled up with zeros

    @classmethod
    def of(
        cls, start: np.ndarray, on_hand: np.ndarray, rows: np.ndarray, due: np.ndarray, quantity: np.ndarray
    ) -> "Stock":
        """From a list of receipts: the row of each one's item, its time and its quantity."""
        order = np.lexsort((quantity, due, rows))
        order = order[quantity[order] > 0]
        rows = rows[order]
        places = np.arange(len(rows)) - np.searchsorted(rows, rows)
        shape = (len(start), places.max(initial=-1) + 1)
        times, amounts = np.full(shape, np.inf), np.zeros(shape)
        times[rows, places], amounts[rows, places] = due[order], quantity[order]
        return cls(start, on_hand, times, amounts)

    @property
    def position(self) -> np.ndarray:
        return self.on_hand + self.quantity.sum(axis=1)

    def receiving(self, due: np.ndarray, quantity: np.ndarray) -> "Stock":
        """With one more receipt for each item."""
        more = np.column_stack([self.due, due]), np.column_stack([self.quantity, quantity])
        return Stock(self.start, self.on_hand, *more)

    def received(self, time: np.ndarray) -> np.ndarray:
        """What has come before `time`, and in its shape: (item, 1) or (item, path)."""
        total = np.zeros(time.shape)
        for due, quantity in zip(self.due.T, self.quantity.T, strict=True):
            total += quantity[:, None] * (due[:, None] < time - TOLERANCE)
        return total


def undated_receipts(
    on_order: np.ndarray, terms: Terms, whole: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows, times after the count, and quantities: as if equal parts were ordered at the last reviews."""
    cycle = np.maximum(terms.cycle, terms.lead_time / MOST_UNDATED_PARTS)
    parts = np.floor(terms.lead_time / cycle + TOLERANCE).clip(min=1)[:, None]
    come = on_order[:, None] * (np.arange(MOST_UNDATED_PARTS + 1) / parts).clip(max=1)
    come = np.where(whole[:, None], np.minimum(np.ceil(come - TOLERANCE), on_order[:, None]), come)
    quantity = np.diff(come)
    due = terms.lead_time[:, None] - (parts - np.arange(MOST_UNDATED_PARTS)) * cycle[:, None]
    rows, places = np.nonzero(quantity > 0)
    return rows, due[rows, places].clip(min=0), quantity[rows, places]


@dataclass(frozen=True)
class Projection:
    """Times are (item, 1) or (item, path), and answers (item, path).

    The deficit X(t) is the demand since the count, less the count and all receipts before t. It rises
    between receipts, so it peaks just before one or at the end of a span. Where customers wait, the stock
    is −X(t). Where they leave, the sales lost by t are max(0, peak of X up to t), and the stock is
    that less X(t).
    """

    demand: DemandPaths
    stock: Stock
    backorders: np.ndarray  # (item,)

    def demanded(self, time: np.ndarray) -> np.ndarray:
        """Since the count."""
        return self.demand.until(time) - self._before_count

    def deficit(self, time: np.ndarray, demanded: np.ndarray | None = None) -> np.ndarray:
        """`demanded` saves working that out again."""
        demanded = self.demanded(time) if demanded is None else demanded
        return demanded - (self.stock.on_hand[:, None] + self.stock.received(time))

    def peak(self, after: np.ndarray, until: np.ndarray, demanded: np.ndarray | None = None) -> np.ndarray:
        """The highest deficit in a span."""
        highest = self.deficit(until, demanded)
        for receipt, due in enumerate(self.stock.due.T[:, :, None]):
            inside = (due > after + TOLERANCE) & (due < until - TOLERANCE)
            if inside.any():
                np.maximum(highest, self._before_receipts[receipt], out=highest, where=inside)
        return highest

    def lost(self, time: np.ndarray) -> np.ndarray:
        """The sales that are gone for good by then."""
        return self.peak(self.stock.start[:, None], time).clip(min=0) * ~self.backorders[:, None]

    @cached_property
    def _before_count(self) -> np.ndarray:
        return self.demand.until(self.stock.start[:, None])

    @cached_property
    def _before_receipts(self) -> list[np.ndarray]:
        return [self.deficit(np.where(np.isfinite(due), due, 0)[:, None]) for due in self.stock.due.T]
