"""The amounts in which an item can be ordered, and the economic ones."""

import numpy as np

from previsa.models.stock.items import TOLERANCE, Terms


def economic_quantities(terms: Terms, rate: np.ndarray) -> dict[str, np.ndarray]:
    """The three economic order quantities; NaN without their costs, or if production cannot keep up."""
    holding, backorder, production = terms.holding_cost, terms.backorder_cost, terms.production_rate
    plain = np.sqrt(2 * terms.order_cost * rate / holding)
    spare = np.where(production > rate, production - rate, np.nan)
    return {
        "eoq": plain,
        "eoq_backorders": plain * np.sqrt((holding + backorder) / backorder),
        "eoq_production": plain * np.sqrt(production / spare),
    }


def lot_size(terms: Terms, rate: np.ndarray, most: np.ndarray) -> np.ndarray:
    """The economic quantity that fits the costs given, or else a cycle's demand; `most` can still be sold."""
    economic = economic_quantities(terms, rate)
    plain = np.where(economic["eoq"] > 0, economic["eoq"], np.nan)
    factors = [np.nan_to_num(economic[name] / plain, nan=1) for name in ("eoq_backorders", "eoq_production")]
    lot = np.where(np.isnan(plain), rate * terms.cycle, plain * factors[0] * factors[1])
    return np.minimum(lot, most)


def round_up(need: np.ndarray, terms: Terms) -> np.ndarray:
    """The least order that holds `need`; NaN where that is."""
    amount, pack = np.maximum(need, terms.minimum_order), terms.pack_size
    packed = np.where(np.isnan(pack), amount, np.ceil((amount - TOLERANCE) / pack) * pack)
    return np.where(need <= TOLERANCE, 0.0, packed)


def round_down(need: np.ndarray, terms: Terms) -> np.ndarray:
    """The largest order that `need` holds."""
    pack = terms.pack_size
    packed = np.where(np.isnan(pack), need, np.floor((need + TOLERANCE) / pack) * pack)
    return np.where(packed < terms.minimum_order - TOLERANCE, 0.0, packed)
