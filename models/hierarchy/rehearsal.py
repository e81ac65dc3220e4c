"""Reconciles at each origin of the backtest, by the method that the errors known then would have chosen."""

from dataclasses import dataclass, replace

import numpy as np

from previsa.models.hierarchy.group_forecasts import GroupForecasts
from previsa.models.hierarchy.groups import Hierarchy
from previsa.models.hierarchy.methods import BOTTOM_UP, METHODS, BaseForecasts, choose_method
from previsa.models.panel.arrays import ratio
from previsa.models.tournament import Tournament
from previsa.models.tournament.result import Moments
from previsa.progress import followed

# Enough to rank the methods.
ROUGH_TOLERANCE = 1e-3
# Or one freak period would decide which errors go together.
LARGEST_SCORE = 4.0


@dataclass(frozen=True)
class Rehearsal:
    """An error is that of the items launched by the origin, where their demand is known."""

    method: str  # today's
    means: np.ndarray  # (series, horizon): today's, reconciled
    paths: np.ndarray  # (group, origin, step): the sums of the reconciled means
    errors: np.ndarray  # (group, origin, step): NaN where no member's is known
    # (method, level): absolute errors over the whole backtest, the series' own last. A period counts once.
    by_method: np.ndarray
    sold: np.ndarray  # (series,): in the backtest, weighted likewise
    item_errors: np.ndarray  # (2, series): signed and absolute, likewise


def rehearse(
    tournament: Tournament, hierarchy: Hierarchy, counted: np.ndarray, groups: GroupForecasts | None
) -> Rehearsal:
    """Only the `counted` series are reconciled and scored by level. Without `groups`, it only adds up."""
    origins, horizon = tournament.origins, tournament.distribution.steps
    shape, methods = (len(origins), origins.steps), METHODS if groups else (BOTTOM_UP,)
    evidence = origins.hindsight().reshape(*shape, -1) * (np.arange(origins.steps) < horizon)[:, None]
    levels = np.array([hierarchy.levels == level for level in dict.fromkeys(hierarchy.levels)], float)
    losses, scored = np.zeros((len(methods), len(levels) + 1, *shape)), np.zeros(shape, bool)
    paths, errors = np.full((2, len(hierarchy.names), *shape), np.nan)
    sold, item_errors = np.zeros(len(counted)), np.zeros((2, len(counted)))
    past: list[np.ndarray] = []
    observed, launches = tournament.demand.panel.observed, tournament.demand.launched
    of_items, of_groups = tournament.moments(), groups.tournament.moments() if groups else iter(())
    for origin in followed("Reconciling the backtest", range(len(origins))):
        present, launched, own = origin == len(origins) - 1, launches[:, [origin]], next(of_items)
        known = evidence[:, :, origin] * scored
        by_method = (losses * known).sum(axis=(2, 3))
        method = choose_method(by_method.sum(axis=1), known.sum()) if groups else BOTTOM_UP
        base = _base(own, next(of_groups), counted, groups, origin, past) if groups else None
        if present:
            means = base.reconciled(method) if base else own.mean
            paths[:, origin] = hierarchy.sum(means[:, np.minimum(np.arange(origins.steps), horizon - 1)])
            break
        actual = np.where(launched, origins.actuals_at(origin, observed), np.nan)
        scored[origin], means = ~np.isnan(actual).all(axis=0), own.mean.copy()
        due = np.flatnonzero(scored[origin])
        for at, name in enumerate(methods):
            tried = _steps(base, due).reconciled(name, ROUGH_TOLERANCE) if base else own.mean[:, due]
            missed = np.nan_to_num(actual[:, due] - tried) * counted[:, None]
            by_level = [levels @ np.abs(hierarchy.members @ missed), np.abs(missed).sum(axis=0)]
            losses[at, :, origin][:, due] = np.vstack(by_level)
            if name == method:
                means[:, due] = tried
        paths[:, origin] = hierarchy.sum(np.where(launched, means, np.nan))
        errors[:, origin] = hierarchy.sum(actual - means)
        sold += np.nan_to_num(actual) @ evidence[origin, :, -1]
        item_errors += np.nan_to_num([actual - means, np.abs(actual - means)]) @ evidence[origin, :, -1]
        if base:
            past.append(_first_scores(base, actual[:, 0]))
    return Rehearsal(method, means, paths, errors, by_method, sold, item_errors)


def _base(
    items: Moments,
    of_groups: Moments,
    counted: np.ndarray,
    groups: GroupForecasts,
    origin: int,
    past: list[np.ndarray],
) -> BaseForecasts:
    (means, deviations), (group_means, group_deviations) = items, groups.at(origin, items.mean, of_groups)
    rows = np.concatenate([group_means, means])
    # What is out of season or dead stays at zero, and the groups know nothing of a young item.
    movable = (means > 0) & (counted & groups.established[:, origin])[:, None]
    errors = np.column_stack(past) if past else np.zeros((len(rows), 0))
    return BaseForecasts(
        groups.hierarchy.members, rows, np.concatenate([group_deviations, deviations]), movable, errors
    )


def _steps(base: BaseForecasts, steps: np.ndarray) -> BaseForecasts:
    return replace(
        base, means=base.means[:, steps], deviations=base.deviations[:, steps], movable=base.movable[:, steps]
    )


def _first_scores(base: BaseForecasts, actual: np.ndarray) -> np.ndarray:
    """(groups + items,): the first step's errors over their deviations. An unknown sale has none."""
    demand = np.where(np.isnan(actual), base.items[:, 0], actual)
    errors = np.concatenate([base.members @ demand, demand]) - base.means[:, 0]
    return ratio(errors, base.deviations[:, 0], 0).clip(-LARGEST_SCORE, LARGEST_SCORE)
