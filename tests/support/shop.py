"""A small shop with all that a report can show: groups, money, promotions, stock-outs and life cycles."""

from dataclasses import replace

import numpy as np
import pandas as pd

from previsa.models.overrides.adjustments import override_table
from previsa.models.panel import Driver, Panel
from previsa.models.panel.periods import MONTHLY
from previsa.settings import Settings
from previsa.tasks.planning.plans import Plans, item_table
from previsa.tasks.storage.history import History
from previsa.tasks.storage.output import Output
from previsa.tasks.storage.workspace import locked_workspace

from .runs import _publish
from .sales import seasonal_sales

SERIES, MONTHS, HORIZON = 12, 40, 6
# The first six are screws, which sell by the hundred and are worth little. The rest are engines.
UNIT_VALUES = [0.1] * 6 + [500.0] * 6
PROMOTED, OUT_OF_STOCK, SILENT, FADING, CHEAP_SURGE, DEAR_SURGE = (f"S{n:03d}" for n in (0, 1, 2, 3, 4, 6))
FLAGGED = "S005"
PROMOTIONS = [5, 14, 22, 27, 35, 41]  # in months from January 2020; the last is planned


def shop_panel():
    panel, random = Panel.from_frame(seasonal_sales(SERIES, MONTHS), MONTHLY), np.random.default_rng(0)
    promo, price = np.zeros((SERIES, MONTHS + 12)), np.full((SERIES, MONTHS + 12), 10.0)
    promo[np.ix_([0, 5, 7], PROMOTIONS)] = 1
    price[8:, :MONTHS] -= 2 * (random.uniform(size=(SERIES - 8, MONTHS)) < 0.2)
    values = panel.values * ((1 + 0.8 * promo) * (price / 10) ** -2)[:, :MONTHS]
    available = np.ones(values.shape)
    values[6:] /= 10
    values[1, 30:32] = available[1, 30:32] = 0
    values[2, -2:] = 0
    values[3, -12:] *= 0.75 ** np.arange(1, 13)
    values[[4, 6], -1] *= 4
    attributes = {
        "family": np.repeat(["screws", "engines"], 6).astype(object),
        "site": np.tile(["North", "South"], 6).astype(object),
    }
    drivers = Driver("promo", "flag", promo), Driver("price", "price", price)
    return replace(panel, values=values.round(), available=available, drivers=drivers, attributes=attributes)


def publish_shop(root, *, last=1, overrides=None, **given):
    """Publishes `last` + 1 runs, a month apart."""
    usual = {"horizon": HORIZON, "preset": "fast", "groups": ["family", "family/site"]}
    settings, whole, runs = Settings(workspace=root, **usual | given), shop_panel(), []
    items = pd.DataFrame({"unique_id": whole.ids, "unit_value": UNIT_VALUES, "on_hand": 300, "lead_time": 1})
    items["minimum_order"] = np.where(whole.ids == FLAGGED, 50_000, np.nan)
    checks = pd.DataFrame({"source": ["sales.csv"], "count": 0})
    with locked_workspace(root) as workspace:
        for origin in whole.periods[-last - 1 :]:
            panel = whole.until(origin)
            attributes = pd.DataFrame({"unique_id": panel.ids} | panel.attributes)
            loaded = Output({"sales": panel.to_frame(), "validation": checks})
            plans = Plans(item_table(items.assign(counted_on=panel.future(1)[0])), override_table(overrides))
            history = History(panel, attributes, [], loaded)
            runs.append(_publish(history, plans, workspace.current(), workspace, settings))
    return runs
