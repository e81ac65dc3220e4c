"""How the ordering policy would have done over the backtest, beside a plain rule of cover."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from previsa.models.panel import Panel
from previsa.models.panel.origins import CONSECUTIVE
from previsa.models.stock.arrival import Arrival
from previsa.models.stock.demand import DemandPaths, chunks
from previsa.models.stock.items import TOLERANCE, Terms
from previsa.models.stock.lots import round_up
from previsa.models.stock.projection import Projection, Stock
from previsa.models.uncertainty.calibration import Calibration

TICKS = 20  # steps within a period, over which its demand is spread evenly
# Behind each order. Their sampling errors average out, but a far quantile of few paths is too low.
FEW_PATHS, MORE_PATHS, FAR_LEVEL = 100, 400, 0.95
RECENT_PERIODS = 6  # the sales that the rule of cover averages
COLUMNS = {
    **dict.fromkeys(["unique_id", "policy"], "object"),
    "periods": "int64",
    **dict.fromkeys(["demand", "served", "fill_rate"], "float64"),
    "stockouts": "int64",
    "mean_stock": "float64",
    "orders": "int64",
}


@dataclass(frozen=True)
class Policy:
    """What a policy does in one period. Arrays are (item,)."""

    reorder_point: np.ndarray
    order_up_to: np.ndarray
    # From the rows under review and their stock, with times since the period began.
    order: Callable[[np.ndarray, Stock], np.ndarray]


def simulate(
    items: pd.DataFrame, panel: Panel, calibration: Calibration, whole: np.ndarray, cover: float
) -> pd.DataFrame:
    """A row for each item and policy. All the arguments have the rows of `items`."""
    backtested = calibration.backtested
    lengths = backtested.origins.lengths
    recent = np.flatnonzero(lengths[:-1] + np.arange(len(lengths) - 1, 0, -1) == lengths[-1])
    if not len(recent := recent[-CONSECUTIVE:]):
        return pd.DataFrame(columns=list(COLUMNS)).astype(COLUMNS)
    times, terms = lengths[recent], Terms.of(items, whole)
    # Both policies start together, once an item has a forecast from every origin that is left.
    forecast = np.isfinite(backtested.paths[:, recent, 0])
    ready = np.logical_and.accumulate(forecast[:, ::-1], axis=1)[:, ::-1]
    demand = np.where(ready, panel.values[:, times].clip(min=0), np.nan)
    observed = panel.observed
    paths = np.where(terms.service_level > FAR_LEVEL, MORE_PATHS, FEW_PATHS)
    alike = {count: np.flatnonzero(paths == count) for count in (FEW_PATHS, MORE_PATHS)}
    steps = backtested.origins.steps
    parts = [group[chunk] for count, group in alike.items() for chunk in chunks(len(group), count * steps)]
    games = {name: [Game(terms.take(part), demand[part]) for part in parts] for name in ("previsa", "cover")}
    for origin, time in zip(recent.tolist(), times.tolist(), strict=True):
        distribution = calibration.at(origin)
        for part, ours, plain in zip(parts, games["previsa"], games["cover"], strict=True):
            known = distribution.take(part)
            shortened = known.until(_steps_needed(ours.terms, known.steps))
            ours.play(our_policy(DemandPaths.drawn(shortened, known, paths[part[0]]), ours.terms))
            plain.play(_cover_policy(observed[part, :time], plain.terms, cover))
    table = pd.concat(
        game.score(np.isfinite(observed[part][:, times])).assign(
            unique_id=items["unique_id"].to_numpy()[part], policy=name
        )
        for name, played in games.items()
        for part, game in zip(parts, played, strict=True)
    )
    return table.loc[table["periods"] > 0, list(COLUMNS)].astype(COLUMNS)


def _steps_needed(terms: Terms, steps: int) -> int:
    """Only lots and costs look past an order's cycle."""
    far = (terms.continuous | np.isfinite(terms.shortage_cost)).any()
    return steps if far else min(steps, int(np.ceil(terms.reach.max() + (terms.review_period % 1).any())))


def our_policy(demand: DemandPaths, terms: Terms) -> Policy:
    def order(rows: np.ndarray, stock: Stock) -> np.ndarray:
        some = demand if len(rows) == len(demand.whole) else demand.take(rows)
        return Arrival(Projection(some, stock, terms.backorders[rows]), terms.take(rows)).order()

    count = len(demand.whole)
    nothing = Stock(np.zeros(count), np.zeros(count), *np.zeros((2, count, 0)))
    levels = Arrival(Projection(demand, nothing, terms.backorders), terms)
    return Policy(levels.reorder_point, levels.order_up_to, order)


def fixed_policy(reorder_point: np.ndarray, order_up_to: np.ndarray, terms: Terms) -> Policy:
    def order(rows: np.ndarray, stock: Stock) -> np.ndarray:
        return round_up(order_up_to[rows] - stock.position, terms.take(rows))

    return Policy(reorder_point, order_up_to, order)


def _cover_policy(sales: np.ndarray, terms: Terms, cover: float) -> Policy:
    rate = np.ma.masked_invalid(sales[:, -RECENT_PERIODS:]).mean(axis=1).filled(0).clip(min=0)
    reorder_point = rate * (terms.lead_time + cover)
    return fixed_policy(reorder_point, reorder_point + rate * terms.cycle, terms)


class Game:
    """Plays out (item, period) demand, a period at a time; NaN marks the periods before an item starts.

    An item starts with its order-up-to level on the shelf, so the periods before a first order could
    arrive are not scored. Lead times are taken as fixed.
    """

    def __init__(self, terms: Terms, demand: np.ndarray) -> None:
        self.terms, self.demand, self.period = terms, demand, 0
        self.start = np.isnan(demand).sum(axis=1)
        self.lead = np.round(terms.lead_time * TICKS).astype(int)
        self.review = np.round(terms.review_period * TICKS).clip(min=1).astype(int)
        self.placed: dict[int, np.ndarray] = {}  # by tick: what each item is still waiting for
        self.shelf = np.zeros(len(demand))  # negative while customers wait
        self.short, self.stock, self.orders = np.zeros((3, *demand.shape))

    def play(self, policy: Policy) -> None:
        period, wanted = self.period, np.nan_to_num(self.demand[:, self.period]) / TICKS
        self.shelf = np.where(self.start == period, policy.order_up_to, self.shelf)
        for tick in range(period * TICKS, (period + 1) * TICKS):
            self._review(tick, policy)
            self._receive(tick)
            there = self.shelf.clip(min=0)
            sold = np.minimum(there, wanted)
            self.short[:, period] += wanted - sold
            self.stock[:, period] += (there - sold / 2) / TICKS
            self.shelf -= np.where(self.terms.backorders, wanted, sold)
        self.period += 1

    def _review(self, tick: int, policy: Policy) -> None:
        age = tick - self.start * TICKS
        reviewed = (age >= 0) & (age % self.review == 0)
        if not reviewed.any():
            return
        waiting = np.array(list(self.placed.values())).reshape(-1, len(age)).T
        above = self.shelf + waiting.sum(axis=1) > policy.reorder_point + TOLERANCE
        if not len(rows := np.flatnonzero(reviewed & ~(self.terms.continuous & above))):
            return
        each, order = np.nonzero(waiting[rows])
        due = (np.array(list(self.placed), int)[order] + self.lead[rows[each]]) / TICKS - self.period
        now = np.full(len(rows), tick / TICKS - self.period)
        self.placed[tick] = np.zeros(len(age))
        self.placed[tick][rows] = policy.order(
            rows, Stock.of(now, self.shelf[rows], each, due, waiting[rows[each], order])
        )
        self.orders[:, self.period] += self.placed[tick] > 0

    def _receive(self, tick: int) -> None:
        for placed, amounts in list(self.placed.items()):
            come = placed + self.lead == tick
            self.shelf[come] += amounts[come]
            amounts[come] = 0
            if not amounts.any():
                del self.placed[placed]

    def score(self, observed: np.ndarray) -> pd.DataFrame:
        """`observed` marks the periods whose sales show their whole demand."""
        first = self.start + np.ceil(self.lead / TICKS)
        scored = observed & (np.arange(self.demand.shape[1]) >= first[:, None])
        short = scored & (self.short > 1e-9 * self.demand)
        total = pd.Series(self.demand.sum(axis=1, where=scored))
        served = (total - self.short.sum(axis=1, where=short)).clip(lower=0)
        return pd.DataFrame(
            {
                "periods": scored.sum(axis=1),
                "demand": total,
                "served": served,
                "fill_rate": served / total,
                "stockouts": short.sum(axis=1),
                "mean_stock": self.stock.sum(axis=1, where=scored) / np.maximum(scored.sum(axis=1), 1),
                "orders": self.orders.sum(axis=1, where=scored),
            }
        )
