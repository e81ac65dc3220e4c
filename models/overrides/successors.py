"""Successors: the history that they inherit, and the spread of their own part of it."""

from collections import defaultdict
from dataclasses import replace
from graphlib import TopologicalSorter

import numpy as np
import pandas as pd

from previsa.models.panel import Panel
from previsa.models.panel.arrays import average, ratio
from previsa.models.panel.panel import Driver
from previsa.models.tournament import Tournament
from previsa.models.uncertainty.backtested import sample_rows
from previsa.models.uncertainty.calibration import present_distribution
from previsa.models.uncertainty.distribution import Distribution


def predecessors(overrides: pd.DataFrame) -> dict[str, list[str]]:
    """The items that name each successor."""
    direct = defaultdict(list)
    for old, new in overrides.loc[overrides["successor"] != "", ["unique_id", "successor"]].to_numpy():
        direct[new].append(old)
    return dict(direct)


def ancestors(overrides: pd.DataFrame) -> dict[str, list[str]]:
    """Each successor's predecessors, theirs included, older successors first. May raise CycleError."""
    direct = predecessors(overrides)
    found: dict[str, list[str]] = {}
    for name in TopologicalSorter(direct).static_order():
        if name in direct:
            found[name] = sorted(
                direct[name] + [older for old in direct[name] for older in found.get(old, [])]
            )
    return found


def inherit_history(panel: Panel, overrides: pd.DataFrame) -> Panel:
    """Adds its predecessors' sales to each successor's own, and successors that have none yet.

    A successor keeps its own attributes, and one without sales takes its first predecessor's.
    """
    row_of = {name: row for row, name in enumerate(panel.ids)}
    families = {
        heir: np.array([row_of[name] for name in (heir, *older) if name in row_of])
        for heir, older in ancestors(overrides).items()
        if any(name in row_of for name in older)
    }
    if not families:
        return panel
    ids = np.array(sorted(row_of | families), object)
    result = replace(
        panel.take(np.array([families.get(name, [row_of.get(name)])[0] for name in ids])), ids=ids
    )
    for heir, members in families.items():
        row, family = ids.searchsorted(heir), panel.take(members)
        result.values[row] = np.where(
            np.isnan(family.values).all(axis=0), np.nan, np.nansum(family.values, 0)
        )
        if result.available is not None and family.available is not None:
            result.available[row] = _availability(family.values, family.available)
        for driver, theirs in zip(result.drivers, family.drivers, strict=True):
            if len(theirs.values) > 1:
                driver.values[row] = _driver_values(family.values, theirs)
    return result


def _availability(sales: np.ndarray, available: np.ndarray) -> np.ndarray:
    """The least of the members on sale. One that has yet to start, or has stopped, hides no demand."""
    sold = sales > 0
    on_sale = (
        np.logical_or.accumulate(sold, axis=1) & np.logical_or.accumulate(sold[:, ::-1], axis=1)[:, ::-1]
    )
    least = np.where(on_sale, available, 1).min(axis=0)
    return np.where(on_sale.any(axis=0), least, np.where(np.isnan(sales), 0, available).max(axis=0))


def _driver_values(sales: np.ndarray, driver: Driver) -> np.ndarray:
    """Weighted by the members' sales. Without any, as in the future, the first member's, or else the mean."""
    values, weights = driver.values, np.zeros(driver.values.shape)
    length = min(sales.shape[1], values.shape[1])
    weights[:, :length] = np.nan_to_num(sales[:, :length]).clip(0)
    weighted = ratio(np.nansum(weights * values, axis=0), (weights * ~np.isnan(values)).sum(axis=0))
    planned = np.where(np.isnan(values[0]), average(values, axis=0), values[0])
    return np.where(np.isnan(weighted), planned, weighted)


def own_parts(tournament: Tournament, overrides: pd.DataFrame) -> tuple[np.ndarray, Distribution] | None:
    """The rows of the successors, and the distribution of their own sales, apart from what they inherit.

    A family's errors cancel, so a share of its spread would be too narrow for one member.
    """
    ids = pd.Index(tournament.distribution.ids)
    older = {
        ids.get_loc(heir): ids.get_indexer(ids.intersection(names))
        for heir, names in predecessors(overrides).items()
        if heir in ids
    }
    if not older:
        return None
    heirs = np.array(sorted(older))
    rows = np.unique(
        np.concatenate([heirs, *older.values(), sample_rows(ids.to_numpy(), tournament.origins)])
    )
    own, place = tournament.backtested(rows), rows.searchsorted
    for values in (own.observed, own.paths):
        values[place(heirs)] -= np.array([np.nansum(values[place(older[heir])], axis=0) for heir in heirs])
        np.maximum(values, 0, out=values)
    return heirs, present_distribution(own).take(place(heirs))
