"""When each series was on promotion, or is planned to be. The report marks these periods on its charts."""

import numpy as np
import pandas as pd

from previsa.models.drivers.demand import Demand
from previsa.models.drivers.terms import Plan

# A smaller cut is mostly the noise of a price that was averaged over invoices.
LEAST_CUT = 0.05
# Over a year of days, and all the history that most weekly and monthly panels have.
MOST_PERIODS = 400


def promotion_state(demand: Demand) -> dict[str, pd.DataFrame]:
    return {"promotions": _promotions(demand)} if demand.panel.drivers else {}


def _promotions(demand: Demand) -> pd.DataFrame:
    """unique_id, ds, driver, is_cut, and `uplift`: the period's sales over its baseline, by all drivers."""
    panel, effects = demand.panel, demand.effects[-1]
    first = max(len(panel.periods) - MOST_PERIODS, 0)
    uplift = effects.uplift[:, first:]
    launched = np.ones(uplift.shape, bool)
    launched[:, : len(panel.periods) - first] = ~np.isnan(panel.values[:, first:])
    cells = [np.nonzero(_is_on(plan)[:, first:] & launched) for plan in effects.plans]
    rows, columns = np.concatenate(cells, axis=1)
    plans = np.repeat(np.arange(len(cells)), [len(found) for found, _ in cells])
    return pd.DataFrame(
        {
            "unique_id": pd.Categorical.from_codes(rows, panel.ids),
            "ds": panel.frequency.periods(panel.periods[first], uplift.shape[1])[columns],
            "driver": pd.Categorical.from_codes(plans, [plan.driver.name for plan in effects.plans]),
            "is_cut": np.array([plan.driver.kind == "price" for plan in effects.plans])[plans],
            "uplift": uplift[rows, columns],
        }
    )


def _is_on(plan: Plan) -> np.ndarray:
    """A price is cut, or something that is usually off is not. Being open, or warm, is no promotion."""
    values = plan.driver.values
    if plan.driver.kind == "price":
        return values <= (1 - LEAST_CUT) * plan.regular
    return (values > 0) & (plan.regular == 0)
