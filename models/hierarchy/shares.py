"""Shares out totals that were set for some groups, in proportion, around what is already settled."""

from dataclasses import dataclass

import numpy as np

from previsa.models.hierarchy.groups import Hierarchy
from previsa.models.panel.arrays import ratio

MOST_SWEEPS = 500
EXACT = 1e-12
# A total that is missed by less is met: groups that cross may approach theirs slowly.
NEAR = 1e-6


@dataclass(frozen=True)
class Shares:
    values: np.ndarray  # (series,)
    source: np.ndarray  # (series,): the narrowest group that moved it, or -1
    missed: np.ndarray  # (group,): whether its total could not be met


def share_out(
    groups: Hierarchy, totals: np.ndarray, values: np.ndarray, settled: np.ndarray, on_sale: np.ndarray
) -> Shares:
    """Scales the `values` that are not `settled`, so that each of the `groups` adds up to its total.

    A group leaves alone the members of the groups that lie inside it. Groups that cross take turns, which is
    iterative proportional fitting (Deming and Stephan 1940). Where all that a group may move is zero, those
    of them that are `on_sale` get equal parts.
    """
    shared = (groups.members @ groups.members.T).tocoo()
    inside = (shared.data == groups.sizes[shared.col]) & (shared.data < groups.sizes[shared.row])
    shared.data = inside.astype(float)
    movable = ((groups.members - groups.members.multiply(shared @ groups.members > 0)) * ~settled).tocsr()
    movable.eliminate_zeros()
    idle = movable @ values == 0
    start = np.where((movable.T @ idle > 0) & on_sale, 1.0, values)
    levels = [np.flatnonzero(groups.levels == level) for level in dict.fromkeys(groups.levels)]
    parts = [(rows, groups.members[rows], movable[rows]) for rows in levels]
    parts.sort(key=lambda part: part[1].nnz / len(part[0]))
    factors = np.ones((len(parts), len(values)))
    for _ in range(MOST_SWEEPS):
        earlier = factors.copy()
        for at, (rows, members, free) in enumerate(parts):
            factors[at] = 1
            moved = start * factors.prod(axis=0)
            left = totals[rows] - (members - free) @ moved
            factors[at, free.indices] = np.repeat(ratio(left.clip(0), free @ moved, 1), np.diff(free.indptr))
        # Totals that contradict each other would drive the factors apart without end.
        if np.allclose(factors, earlier, EXACT, 0) or factors.max() > 1e100:
            break
    shared_out = start * factors.prod(axis=0)
    source = np.full(len(values), -1)
    for rows, _, free in parts[::-1]:
        source[free.indices] = np.repeat(rows, np.diff(free.indptr))
    missed = ~np.isclose(groups.members @ shared_out, totals, NEAR, NEAR)
    return Shares(shared_out, np.where(start > 0, source, -1), missed)
