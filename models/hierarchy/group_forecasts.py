"""The tournament of the groups, on like-for-like sales.

A group that grew by launches would be forecast to go on growing, and reconciling would load that growth on
the items that exist. So each launch is chain-linked out of its groups' history, as in a price index:

    history(t) = the established members' sales(t) / link(t)
    link(t)    = link(t - 1) (1 + what the members that join at t sold / what the others sold)

A forecast is multiplied by the link at its origin, and the members too young to have joined add their own.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from previsa.models.hierarchy.group_sales import group_effects, group_panel, usual_volumes
from previsa.models.hierarchy.groups import Hierarchy
from previsa.models.panel import Panel
from previsa.models.panel.arrays import ratio
from previsa.models.tournament import Tournament
from previsa.models.tournament.result import Moments
from previsa.settings.forecasting import ForecastSettings

# An item joins its groups after its first periods, which are partial or fill the shelves.
YOUNG_PERIODS = 2
# One launch beside members that sell next to nothing says little about the group's past.
LARGEST_LINK = 3.0


@dataclass(frozen=True)
class GroupForecasts:
    hierarchy: Hierarchy
    tournament: Tournament
    factors: np.ndarray  # (group, origin, step): the link at each origin, times the members' effects
    established: np.ndarray  # (item, origin)

    def at(self, origin: int, items: np.ndarray, own: Moments) -> Moments:
        """The groups' means and deviations, from the `items`' means and those of their `own` tournament."""
        ahead = np.s_[:, : items.shape[1]]
        young, factor = ~self.established[:, origin, None], self.factors[:, origin][ahead]
        return Moments(
            factor * own.mean[ahead] + self.hierarchy.members @ (items * young), factor * own.scale[ahead]
        )


def group_settings(settings: ForecastSettings, has_own_models: bool) -> ForecastSettings:
    """Sums are smooth: the quick models did as well on them as the default's, on tourism_large and M5."""
    quicker = "default" if settings.preset == "thorough" else "fast"
    preset = settings.preset if settings.models or has_own_models else quicker
    # Holidays are among the items' effects.
    return settings.model_copy(update={"preset": preset, "holidays": None})


def forecast_groups(
    baseline: Panel, items: Tournament, hierarchy: Hierarchy, hold: Callable[[Panel], Tournament]
) -> GroupForecasts:
    """`baseline` has the items' sales without their effects, and `hierarchy` is sorted by id."""
    sales, links, established = like_for_like(baseline, hierarchy)
    tournament = hold(sales)
    ends = tournament.origins.lengths - 1
    factors = links[:, ends, None] * group_effects(baseline, items, hierarchy)
    return GroupForecasts(hierarchy, tournament, factors, established[:, ends])


def like_for_like(panel: Panel, hierarchy: Hierarchy) -> tuple[Panel, np.ndarray, np.ndarray]:
    """The groups' histories, their (group, time) links, and (item, time) whether each item has joined."""
    sold = np.logical_or.accumulate(panel.values > 0, axis=1)
    established = np.zeros_like(sold)
    established[:, YOUNG_PERIODS:] = sold[:, :-YOUNG_PERIODS]
    # What sold when the history began was not launched then.
    established[:, :YOUNG_PERIODS] = sold[:, :YOUNG_PERIODS]
    established[:, YOUNG_PERIODS:] |= sold[:, :YOUNG_PERIODS].any(axis=1, keepdims=True)
    joins = np.diff(established, axis=1, prepend=established[:, :1])
    joins[:, :YOUNG_PERIODS] = False
    joined = replace(panel, values=np.where(established, panel.values, np.nan))
    newcomers = hierarchy.members @ np.where(joins, panel.values, 0)
    others = hierarchy.members @ np.where(established & ~joins, panel.values, 0)
    # Or a launch out of season would multiply the whole of the next season.
    others = np.maximum(others, hierarchy.members @ usual_volumes(joined)[:, :-1])
    links = np.cumprod(np.minimum(1 + ratio(newcomers, others, 0), LARGEST_LINK), axis=1)
    sales = group_panel(joined, hierarchy)
    values = sales.values / links
    values[:, -1] = np.nan_to_num(values[:, -1])  # a group of young items alone has sold nothing yet
    return replace(sales, values=values), links, established
