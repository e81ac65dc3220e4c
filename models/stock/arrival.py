"""What to order now, judged on the day that it arrives."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaincinv

from previsa.models.stock.demand import quantile, shuffled_levels
from previsa.models.stock.items import TOLERANCE, Terms
from previsa.models.stock.lots import lot_size, round_down, round_up
from previsa.models.stock.projection import Projection

# A lot may hold what sells in this many periods at the last forecast's pace: no bound unless sales end.
LONGEST_LOT = 1000
# The chance that a leftover which did not sell in a period is still one too many in the next, as when demand
# has fallen. 0.3 to 0.6 were alike on eight earlier games of VN2, and 1% cheaper than none.
STILL_SURPLUS = 0.4
MOST_LOOKS = 12  # at an order's leftover, between the end of its cycle and that of the forecast


@dataclass(frozen=True)
class Arrival:
    """An order placed at the count. Unless said otherwise, arrays are (item,)."""

    projection: Projection
    terms: Terms

    @cached_property
    def time(self) -> np.ndarray:
        """(item, 1), or (item, path) if some lead time is uncertain: it then has a gamma distribution."""
        terms, lead = self.terms, self.terms.lead_time[:, None]
        if len(varying := np.flatnonzero((terms.lead_time_variance > 0) & (terms.lead_time > 0))):
            levels = shuffled_levels(self.projection.demand.paths, seed=0)
            scale = terms.lead_time_variance[varying] / terms.lead_time[varying]
            shapes, which = np.unique(terms.lead_time[varying] / scale, return_inverse=True)
            drawn = gammaincinv(shapes[:, None], levels)[which] * scale[:, None]
            lead = np.repeat(lead, len(levels), axis=1)
            lead[varying] = np.minimum(drawn, terms.longest_lead_time[varying, None])
        return self.projection.stock.start[:, None] + lead

    @cached_property
    def lost(self) -> np.ndarray:
        """(item, path): the sales that are lost before it comes, and that no order can bring back."""
        return self.projection.lost(self.time)

    @cached_property
    def deficit(self) -> np.ndarray:
        """(item, path): as it comes, with what else comes at that moment."""
        stock = self.projection.stock
        return self.demanded(0) - stock.on_hand[:, None] - stock.received(self.time + 2 * TOLERANCE)

    def need(self, periods: np.ndarray) -> np.ndarray:
        """(item, path): the order that would just serve all demand for so many periods after it comes."""
        return self.projection.peak(self.time, self.time + periods[:, None]) - self.lost

    @cached_property
    def cycle_need(self) -> np.ndarray:
        return self.need(self.terms.cycle)

    def demanded(self, periods: np.ndarray | float) -> np.ndarray:
        """(item, path): from the count until so many periods after the arrival."""
        return self.projection.demanded(self.time + np.reshape(periods, (-1, 1)))

    @cached_property
    def reorder_point(self) -> np.ndarray:
        return quantile(self.demanded(0), self.terms.service_level)

    @cached_property
    def protected(self) -> np.ndarray:
        """The stock that covers the lead time and the review period."""
        return quantile(self.demanded(self.terms.review_period), self.terms.service_level)

    @cached_property
    def periods_after(self) -> np.ndarray:
        """The whole periods that are forecast beyond the order's cycle."""
        end = self.projection.stock.start + self.terms.reach
        return np.floor(self.projection.demand.periods - end + TOLERANCE).clip(min=0)

    @cached_property
    def rate(self) -> np.ndarray:
        """The mean demand a period, from the arrival on."""
        span = self.terms.cycle + self.periods_after
        return (self.demanded(span) - self.demanded(0)).mean(axis=1) / span

    @cached_property
    def lot(self) -> np.ndarray:
        """The usual size of an order."""
        cumulative, span = self.projection.demand.cumulative, self.terms.cycle + self.periods_after
        last = (cumulative[:, -1] - cumulative[:, -2]).mean(axis=1)
        return round_up(lot_size(self.terms, self.rate, self.rate * span + LONGEST_LOT * last), self.terms)

    @property
    def order_up_to(self) -> np.ndarray:
        continuous = self.terms.continuous
        return self.protected + self.lot * continuous if continuous.any() else self.protected

    @cached_property
    def covering(self) -> np.ndarray:
        """The least amount that covers the cycle at the service level, whatever the packs."""
        return quantile(self.cycle_need, self.terms.service_level).clip(min=0)

    def order(self) -> np.ndarray:
        """Each way to it rises with demand and the service level, and falls with the stock, path by path."""
        terms = self.terms
        amount, priced = round_up(self.covering, terms), np.isfinite(terms.shortage_cost)
        if priced.any():
            amount = np.where(priced, self._cheapest(), amount)
        return (
            np.where(terms.continuous, self._at_reorder_point(), amount) if terms.continuous.any() else amount
        )

    def _at_reorder_point(self) -> np.ndarray:
        """A lot and what customers will be waiting for, or more if that would not last to the next run."""
        below = quantile(self.deficit, self.terms.service_level)
        waiting = below.clip(min=0) * self.terms.backorders
        amount = np.maximum(waiting + self.lot, np.minimum(below + self.lot, self.covering))
        return round_up(np.where(below < -TOLERANCE, 0, amount), self.terms)

    def _cheapest(self) -> np.ndarray:
        """The smaller of the best order if others follow it, and the best if none does.

        With N₀ the need of the cycle, N_k that of k periods more up to the forecast's end K, p the shortage
        cost, h the excess cost, w the cost of keeping a unit for a further period, c the leftover's weight
        and g = STILL_SURPLUS, an order q costs

            p·E(N₀ − q)⁺ + c·h·E(q − N₀)⁺ + w·Σ g^k·E(q − N_k)⁺    if others follow, and can be cut;
            p·E(N_K − q)⁺ + h·E(q − N₀)⁺ + w·Σ E(q − N_k)⁺         if none does.

        The second keeps out the units that would wait so long that their sale does not pay for it.
        """
        terms = self.terms
        shortage, excess = (np.nan_to_num(cost, nan=1) for cost in (terms.shortage_cost, terms.excess_cost))
        keeping = np.where(np.isnan(terms.holding_cost), excess / terms.cycle.clip(min=1), terms.holding_cost)
        after = self.periods_after[:, None]
        looks = np.arange(min(after.max(), MOST_LOOKS) + 1)
        later = np.minimum(looks * np.ceil(after / MOST_LOOKS), after)
        needs = np.stack([self.need(terms.cycle + periods) for periods in later.T], axis=1)
        costs = np.column_stack([excess, keeping[:, None] * np.diff(later)])
        raised = excess * _leftover_weight(terms)
        fading = np.column_stack([raised, costs[:, 1:] * STILL_SURPLUS ** later[:, 1:]])
        near, far = _Costs(needs, fading, shortage, 0), _Costs(needs, costs, shortage, -1)
        most = quantile(self.cycle_need, shortage / (shortage + raised)).clip(min=0)
        first = near.cheapest(near.least_at(most), terms)
        return np.minimum(first, far.cheapest(far.least_at(first), terms))


def _leftover_weight(terms: Terms) -> np.ndarray:
    """What a leftover costs, in excess costs, where sales are lost.

    The orders placed before this one arrives cannot know what it will leave, so its leftover upsets them too.
    The cheapest weights in long games on known demand (Poisson with means 0.7, 5 and 50, and geometric; cost
    ratios of 2, 5 and 19) were about 1.2, 1.4, 1.7 and 2 for lead times of 1, 2, 4 and 8 reviews.
    """
    return np.where(terms.backorders, 1, np.sqrt(1 + (terms.lead_time / terms.cycle).clip(max=8) / 2))


@dataclass(frozen=True)
class _Costs:
    """The expected cost of an order, which is convex in its amount."""

    needs: np.ndarray  # (item, period, path)
    leftover: np.ndarray  # (item, period): the cost of a unit left at the end of each
    shortage: np.ndarray  # (item,): of a unit short
    short_by: int  # the period at whose end a shortage counts

    def of(self, amount: np.ndarray) -> np.ndarray:
        left = amount[:, None, None] - self.needs
        short = -left[:, self.short_by].clip(max=0).mean(axis=1)
        return (left.clip(min=0).mean(axis=2) * self.leftover).sum(axis=1) + self.shortage * short

    def least_at(self, most: np.ndarray) -> np.ndarray:
        """The cheapest amount from 0 to `most`. Each need that it passes adds its weight to the slope."""
        paths, weights = self.needs.shape[2], self.leftover.copy()
        weights[:, self.short_by] += self.shortage
        slope = ((self.needs < most[:, None, None]).mean(axis=2) * weights).sum(axis=1) - self.shortage
        amount, rows = most.copy(), np.flatnonzero((slope > 0) & (most > 0))
        needs = self.needs[rows].reshape(len(rows), weights.shape[1] * paths)
        order = np.argsort(needs, axis=1)
        passed = np.take_along_axis(weights[rows], order // paths, axis=1).cumsum(axis=1) / paths
        turning = (passed >= self.shortage[rows, None]).argmax(axis=1)
        each = np.arange(len(rows))
        amount[rows] = needs[each, order[each, turning]].clip(min=0)
        return amount

    def cheapest(self, amount: np.ndarray, terms: Terms) -> np.ndarray:
        """The cheaper of the two orders that can be placed on either side of `amount`."""
        lower, upper = round_down(amount, terms), round_up(amount, terms)
        return upper if (lower == upper).all() else np.where(self.of(upper) < self.of(lower), upper, lower)
