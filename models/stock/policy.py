"""Safety stock, reorder points and order quantities. Time is counted in periods throughout."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from previsa.models.stock.distributions import demand_quantile, fit_distribution
from previsa.models.stock.evidence import AtOrigin, Evidence

# The numbers that describe an item, and what holds where one is not given.
ITEM_DEFAULTS = {
    "service_level": np.nan,
    "lead_time": np.nan,
    "lead_time_variance": 0.0,
    "review_period": 1.0,
    "order_cost": np.nan,
    "holding_cost": np.nan,
    "backorder_cost": np.nan,
    "production_rate": np.nan,
    "on_hand": np.nan,
    "on_order": 0.0,
    "pack_size": np.nan,
    "minimum_order": 0.0,
}
FEW_UNITS = 10  # a period's demand below this is a count, however regular
USUAL_CORRELATION = 0.3  # between the errors of two steps; it counts as much as PRIOR_PAIRS pairs of errors
PRIOR_PAIRS = 100
TOLERANCE = 1e-9


@dataclass(frozen=True)
class Demand:
    """What is expected of each item, far enough ahead to cover its lead time and review period."""

    forecast: np.ndarray  # (item, step)
    scale: np.ndarray  # (item, step)
    correlation: np.ndarray  # (item,): between the errors of two steps
    slow: np.ndarray
    whole: np.ndarray

    @classmethod
    def of(
        cls, evidence: Evidence, origin: int, items: pd.DataFrame, forecast: np.ndarray, scale: np.ndarray
    ) -> "Demand":
        """As of one of the evidence's origins. The index of `items` is their row in the panel."""
        rows, spans = items.index, np.ones(len(evidence.classes))
        spans[rows] = items["lead_time"] + items["review_period"]
        correlation = error_correlation(evidence.at_origin(origin), evidence.classes, spans)
        return cls(forecast, scale, correlation[rows], evidence.slow[rows], evidence.whole[rows])

    @property
    def ending(self) -> np.ndarray:
        """(item,): on its way out, or out of season, so that what is left over will not sell."""
        return self.forecast[:, -1] == 0

    def over(self, span: np.ndarray, span_variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Mean and variance of the demand in the next `span` periods."""
        shares = np.clip(span[:, None] - np.arange(self.forecast.shape[1]), 0, 1)
        mean, errors = (shares * self.forecast).sum(axis=1), shares * self.scale
        covariance = self.correlation * (errors.sum(axis=1) ** 2 - (errors**2).sum(axis=1))
        rate = np.divide(mean, span, out=self.forecast[:, 0].copy(), where=span > 0)
        return mean, (errors * self.scale).sum(axis=1) + covariance + span_variance * rate**2


def error_correlation(outlook: AtOrigin, classes: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """(series,): the correlation that gives the backtested variance of demand summed over `spans` periods.

    It is pooled over the demand class, because one series has only a few sums, and they overlap.
    """
    errors = np.clip(outlook.standardised, -4, 4)
    terms = np.cumsum(np.isfinite(errors), axis=2)
    sums, squares = np.nancumsum(errors, axis=2), np.nancumsum(errors**2, axis=2)
    columns = np.clip(np.ceil(spans).astype(int), 1, errors.shape[2]) - 1
    correlation = np.empty(len(classes))
    for name in np.unique(classes):
        members = classes == name
        products = (sums**2 - squares)[members].sum(axis=(0, 1)) + USUAL_CORRELATION * PRIOR_PAIRS
        if_perfect = ((terms - 1) * squares)[members].sum(axis=(0, 1)) + PRIOR_PAIRS
        correlation[members] = (products / if_perfect)[columns[members]]
    return np.clip(correlation, 0, 1)


def periods_needed(items: pd.DataFrame) -> int:
    """Far enough to see at least one period after each item's order arrives."""
    return int(np.ceil((items["lead_time"] + items["review_period"].clip(lower=1)).to_numpy().max(initial=1)))


def extend(forecast: np.ndarray, scale: np.ndarray, steps: int, season: int) -> tuple[np.ndarray, np.ndarray]:
    """To at least `steps`: the last season is repeated, or the mean if the horizon is shorter than one."""
    horizon, more = forecast.shape[1], np.arange(max(steps - forecast.shape[1], 0))
    pattern = forecast[:, -season:] if horizon >= season else forecast.mean(axis=1, keepdims=True)
    later = pattern[:, more % pattern.shape[1]]
    return np.hstack([forecast, later]), scale[:, np.minimum(np.arange(horizon + len(more)), horizon - 1)]


def plan_orders(items: pd.DataFrame, demand: Demand, season: int) -> pd.DataFrame:
    """The orders table. `items` has the columns of ITEM_DEFAULTS, and the rows of `demand`."""
    lead, review, level = (items[name].to_numpy() for name in ("lead_time", "review_period", "service_level"))
    rate = demand.forecast[:, :season].mean(axis=1)
    counted = demand.slow | (demand.whole & (rate < FEW_UNITS))

    def cover(span: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        mean, variance = demand.over(span, items["lead_time_variance"].to_numpy())
        distribution = fit_distribution(mean, variance, counted, demand.whole)
        stock = demand_quantile(mean, variance, level, distribution)
        return mean, np.where(demand.whole, np.ceil(stock - TOLERANCE), stock) + 0.0, distribution

    lead_demand, reorder_point, _ = cover(lead)
    exposed_demand, protected, distribution = cover(lead + review)
    economic = economic_quantities(items, rate)
    lot = _lot_size(items, demand, economic, rate)
    orders = pd.DataFrame(
        {
            "unique_id": items["unique_id"].to_numpy(object),
            "safety_stock": np.maximum(protected - exposed_demand, 0),
            "reorder_point": np.minimum(reorder_point, protected),
            "order_up_to": np.where(review > 0, protected, reorder_point + lot),
            "order_quantity": lot,
            "order_now": np.nan,
            "stock_position": (items["on_hand"] + items["on_order"]).to_numpy(),
            "service_level": level,
            "lead_time": lead,
            "review_period": review,
            "demand_rate": rate,
            "lead_time_demand": lead_demand,
            "distribution": distribution.astype(object),
            **economic,
        }
    )
    levels = (orders[name].to_numpy() for name in ("stock_position", "reorder_point", "order_up_to"))
    rule = OrderRule.of(items, demand.whole)
    # Sales that are missed before the order arrives are no reason to buy an item that is ending.
    left = demand.forecast.sum(axis=1) - lead_demand
    useful = np.where(left > TOLERANCE, left + orders["safety_stock"], 0) - orders["stock_position"].clip(
        upper=0
    )
    most = np.where(demand.ending, rule.round_up(useful.to_numpy()), np.inf)
    return orders.assign(order_now=np.minimum(rule.order(*levels), most))


def economic_quantities(items: pd.DataFrame, rate: np.ndarray) -> dict[str, np.ndarray]:
    """The three economic order quantities; NaN without their costs, or if production cannot keep up."""
    holding, backorder, production = (
        items[name].to_numpy() for name in ("holding_cost", "backorder_cost", "production_rate")
    )
    plain = np.sqrt(2 * items["order_cost"].to_numpy() * rate / holding)
    return {
        "eoq": plain,
        "eoq_backorders": plain * np.sqrt((holding + backorder) / backorder),
        "eoq_production": plain
        * np.sqrt(production / np.where(production > rate, production - rate, np.nan)),
    }


def _lot_size(
    items: pd.DataFrame, demand: Demand, economic: dict[str, np.ndarray], rate: np.ndarray
) -> np.ndarray:
    plain = np.where(economic["eoq"] > 0, economic["eoq"], np.nan)
    factors = [np.nan_to_num(economic[name] / plain, nan=1) for name in ("eoq_backorders", "eoq_production")]
    review = items["review_period"].to_numpy()
    lot = np.where(np.isnan(plain), rate * np.where(review > 0, review, 1), plain * factors[0] * factors[1])
    lot = np.where(demand.ending, np.minimum(lot, demand.forecast.sum(axis=1)), lot)
    return OrderRule.of(items, demand.whole).round_up(lot)


@dataclass(frozen=True)
class OrderRule:
    """When each item is ordered, and in what amounts it can be."""

    periodic: np.ndarray
    minimum: np.ndarray
    pack: np.ndarray  # NaN for any amount

    @classmethod
    def of(cls, items: pd.DataFrame, whole: np.ndarray) -> "OrderRule":
        pack = items["pack_size"].to_numpy()
        pack = np.where(np.isnan(pack) & whole, 1, pack)
        return cls(items["review_period"].to_numpy() > 0, items["minimum_order"].to_numpy(), pack)

    def round_up(self, need: np.ndarray) -> np.ndarray:
        amount = np.maximum(need, self.minimum)
        packed = np.where(np.isnan(self.pack), amount, np.ceil(amount / self.pack - TOLERANCE) * self.pack)
        return np.where(need <= TOLERANCE, 0.0, packed)

    def order(self, position: np.ndarray, reorder_point: np.ndarray, order_up_to: np.ndarray) -> np.ndarray:
        """What to order at a review; NaN where the stock position is."""
        waits = ~self.periodic & (position > reorder_point)
        return self.round_up(np.where(waits, 0, order_up_to - position))
