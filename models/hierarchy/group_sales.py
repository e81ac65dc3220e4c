"""Each group's sales as a series of its own, with its members' availability and drivers."""

from dataclasses import replace

import numpy as np

from previsa.models.hierarchy.groups import Hierarchy
from previsa.models.panel import Driver, Panel
from previsa.models.panel.arrays import ratio

# With less of a group's usual volume on the shelf, its demand is unknown, and not scaled up from the rest.
LEAST_AVAILABLE = 0.5
CHUNK_PERIODS = 64


def group_panel(panel: Panel, hierarchy: Hierarchy) -> Panel:
    """A series for each group, in the hierarchy's order. No period draws on a later one.

    Some member of a large group is always out of stock, so its sales are not left unknown for that:
    they are divided by the share of its usual volume that was on the shelf.
    """
    values, available = hierarchy.sum(panel.values), None
    if panel.available is None and not panel.drivers:
        return Panel(hierarchy.ids, panel.periods, values, panel.frequency)
    volumes = usual_volumes(panel)
    if panel.available is not None:
        missing = np.nan_to_num(_weighted_mean(1 - panel.available, volumes, hierarchy))
        enough = 1 - missing >= LEAST_AVAILABLE
        values, available = values / np.where(enough, 1 - missing, 1), np.where(enough, 1.0, 1 - missing)
    drivers = tuple(_group_driver(driver, volumes, hierarchy) for driver in panel.drivers)
    return Panel(hierarchy.ids, panel.periods, values, panel.frequency, available, drivers)


def usual_volumes(panel: Panel) -> np.ndarray:
    """(series, time + 1): mean sales before each period, with a half-life of a season or 12 periods."""
    decay, observed = 0.5 ** (1 / max(panel.frequency.season_length, 12)), panel.observed
    volumes = np.zeros((len(observed), observed.shape[1] + 1), np.float32)
    sold, weight = np.zeros((2, len(observed)))
    for period, sales in enumerate(observed.T):
        sold, weight = decay * sold + np.nan_to_num(sales), decay * weight + ~np.isnan(sales)
        volumes[:, period + 1] = ratio(sold, weight, 0)
    return volumes


def _weighted_mean(values: np.ndarray, volumes: np.ndarray, hierarchy: Hierarchy) -> np.ndarray:
    """(group, time), over the members whose value is known. The future takes the last volumes."""
    means = np.empty((len(hierarchy.names), values.shape[1]))
    for start in range(0, values.shape[1], CHUNK_PERIODS):
        periods = np.arange(start, min(start + CHUNK_PERIODS, values.shape[1]))
        part = values[:, periods]
        weights = np.where(np.isnan(part), 0, volumes[:, np.minimum(periods, volumes.shape[1] - 1)])
        sums = hierarchy.members @ (weights * np.nan_to_num(part).astype(float))
        means[:, periods] = ratio(sums, hierarchy.members @ weights)
    return means


def _group_driver(driver: Driver, volumes: np.ndarray, hierarchy: Hierarchy) -> Driver:
    if len(driver.values) == 1:
        return driver
    values = driver.values
    if driver.kind == "price":
        # An index: or a dear member's launch would pass for a rise in the group's price.
        values = ratio(values, ratio(np.nancumsum(values, axis=1), np.cumsum(~np.isnan(values), axis=1)))
    return replace(driver, values=_weighted_mean(values, volumes, hierarchy))
