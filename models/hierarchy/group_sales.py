"""Each group's sales as a series of its own, without its members' promotions, closures and stock-outs.

A group's own history says little about a promotion of one member. So the effects that were learnt for the
members are divided out of their sales before they are summed, and multiplied into the group's forecast.
"""

from dataclasses import replace

import numpy as np

from previsa.models.hierarchy.groups import Hierarchy
from previsa.models.panel import Panel
from previsa.models.panel.arrays import ratio
from previsa.models.tournament import Tournament
from previsa.models.uncertainty.backtested import LEAST_FACTOR

# With less of a group's usual volume on the shelf, its demand is unknown, and not scaled up from the rest.
LEAST_AVAILABLE = 0.5


def without_effects(panel: Panel, tournament: Tournament) -> Panel:
    """The items' sales over the effects that are known today. A closed period is not available."""
    learnt = tournament.demand.effects
    if not learnt:
        return panel
    factors = learnt[-1].factor[:, : len(panel.periods)]
    is_open = factors >= LEAST_FACTOR
    available = is_open * (np.float32(1) if panel.available is None else panel.available)
    values = panel.values * ratio(is_open, factors.astype(float), 0)
    return replace(panel, values=values, available=None if (available == 1).all() else available, drivers=())


def group_panel(panel: Panel, hierarchy: Hierarchy) -> Panel:
    """A series for each group, in the hierarchy's order. No period draws on a later one.

    Some member of a large group is always out of stock, so its sales are not left unknown for that:
    they are divided by the share of its usual volume that was on the shelf.
    """
    values, available = hierarchy.sum(panel.values), None
    if panel.available is not None:
        volumes = usual_volumes(panel)[:, :-1]
        share = 1 - ratio(hierarchy.sum(volumes * (1 - panel.available)), hierarchy.sum(volumes), 0)
        share[hierarchy.sum(panel.available * ~np.isnan(panel.values)) == 0] = 0
        enough = (share >= LEAST_AVAILABLE) | np.isnan(values)
        values, available = (
            values / np.where(share >= LEAST_AVAILABLE, share, 1),
            np.where(enough, 1.0, share),
        )
    return Panel(hierarchy.ids, panel.periods, values, panel.frequency, available)


def group_effects(baseline: Panel, tournament: Tournament, hierarchy: Hierarchy) -> np.ndarray:
    """(group, origin, step): the members' effects to come, weighted by their forecasts without them."""
    demand, origins = tournament.demand, tournament.origins
    if not demand.effects:
        return np.broadcast_to(1.0, (len(hierarchy.names), len(origins), origins.steps))
    volumes, effects = usual_volumes(baseline), []
    for origin, (made,) in enumerate(tournament.past.by_origin("paths")):
        factors, paths, length = demand.factors_at(origin), np.nan_to_num(made), origins.lengths[origin]
        weights = np.where(factors > 0, ratio(paths, factors), volumes[:, length, None])
        effects.append(ratio(hierarchy.sum(paths), hierarchy.sum(weights), 1))
    return np.stack(effects, axis=1)


def usual_volumes(panel: Panel) -> np.ndarray:
    """(series, time + 1): mean sales before each period, with a half-life of a season or 12 periods."""
    decay, observed = 0.5 ** (1 / max(panel.frequency.season_length, 12)), panel.observed
    volumes = np.zeros((len(observed), observed.shape[1] + 1), np.float32)
    sold, weight = np.zeros((2, len(observed)))
    for period, sales in enumerate(observed.T):
        sold, weight = decay * sold + np.nan_to_num(sales), decay * weight + ~np.isnan(sales)
        volumes[:, period + 1] = ratio(sold, weight, 0)
    return volumes
