"""Which sales can tell of a bias."""

import numpy as np

from previsa.models.panel import Panel
from previsa.models.panel.arrays import lagged, ratio
from previsa.models.panel.panel import Driver

# A flag is an event when its share of the period is this far from the usual, and a price when this far under.
_FLAG_DEPARTURE, _PRICE_CUT = 0.15, 0.05
# Events that fill more of a series' year than this are its ordinary trade, and must be watched.
_MOST_EVENTS = 2 / 3


def telling_sales(panel: Panel, count: int) -> np.ndarray:
    """(series, the last `count` periods): the sales; NaN where stock ran short or a driver marks an event."""
    year, end = panel.frequency.periods_a_year, len(panel.periods)
    sales = panel.observed[:, max(end - count, 0) :]
    if not (panel.drivers and count):
        return sales
    start = max(end - count - 2 * year, 0)
    events = np.zeros((len(panel.ids), end - start), bool)
    for driver in panel.drivers:
        departs = _departs(driver, start, end, year)
        events[:, : departs.shape[1]] |= departs
    events &= ~(_mean_before(events, year) > _MOST_EVENTS)
    return np.where(events[:, -sales.shape[1] :], np.nan, sales)


def _departs(driver: Driver, start: int, end: int, year: int) -> np.ndarray:
    values = driver.values[:, start:end]
    if driver.kind == "number":
        return np.zeros(values.shape, bool)
    usual = _mean_before(values, year)
    if driver.kind == "price":
        return values < (1 - _PRICE_CUT) * usual
    # A flag that is mostly on, such as `open`, marks an event by being off.
    usual = np.nan_to_num(usual)
    return np.minimum(np.abs(values - usual), np.abs(values - np.round(usual))) > _FLAG_DEPARTURE


def _mean_before(values: np.ndarray, count: int) -> np.ndarray:
    """Of what is known in the `count` periods before each."""
    sums = (np.cumsum(part, axis=1, dtype=float) for part in (np.nan_to_num(values), ~np.isnan(values)))
    return ratio(
        *(np.nan_to_num(lagged(total, 1)) - np.nan_to_num(lagged(total, count + 1)) for total in sums)
    )
