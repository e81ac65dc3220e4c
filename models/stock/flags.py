"""Orders that someone should look at before they are placed."""

import numpy as np
import pandas as pd

from previsa.models.panel import Panel
from previsa.models.stock.items import Terms

LIKE_DAYS = "lead time or review period looks like days"
ABOVE_SALES = "far above past sales"
LASTS_LONG = "more than a year of sales"
# An order may be this many times the most that ever sold in the time that it covers,
MOST_GROWTH = 3
# and this many units are never out of line: a slow mover's cover is large beside its sales.
FEW_UNITS = 10
YEARS_COMPARED = 2


def flag_orders(orders: pd.DataFrame, items: pd.DataFrame, panel: Panel) -> np.ndarray:
    """(item,): the first doubt that holds, or "". The index of `items` is their row in the panel."""
    terms, year = Terms.of(items, np.zeros(len(items), bool)), panel.frequency.periods_a_year
    sales = panel.values[items.index, -YEARS_COMPARED * year :].clip(min=0)
    covered = np.ceil(terms.cycle + terms.lead_time * terms.backorders).astype(int)
    # A new product has no sales to be out of line with.
    amount = np.where(items.get("launching", False), 0, orders["order_now"])
    # Packs and lots round a need up, and are held against the year instead.
    need = np.minimum(amount, orders["need"].to_numpy())
    doubts = {
        LIKE_DAYS: items["looks_like_days"].to_numpy() == 1,
        ABOVE_SALES: need > np.maximum(MOST_GROWTH * _most_sold(sales, covered), FEW_UNITS),
        LASTS_LONG: amount > np.maximum(_most_sold(sales, covered + year), np.maximum(2 * need, FEW_UNITS)),
    }
    return np.select(list(doubts.values()), list(doubts), "").astype(object)


def _most_sold(sales: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """(item,): in any run of so many periods; a shorter history is scaled up to it."""
    totals = np.pad(np.nancumsum(sales, axis=1), ((0, 0), (1, 0)))
    earlier = np.take_along_axis(totals, (np.arange(totals.shape[1]) - spans[:, None]).clip(min=0), axis=1)
    return (totals - earlier).max(axis=1) * np.maximum(spans / np.isfinite(sales).sum(axis=1).clip(min=1), 1)
