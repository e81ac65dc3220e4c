"""The table of totals: sums of the final means, with intervals that follow the overrides."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from previsa.models.hierarchy.groups import Hierarchy
from previsa.models.hierarchy.reconciliation import Reconciliation
from previsa.models.panel import Panel
from previsa.models.panel.arrays import ratio
from previsa.models.panel.intervals import INTERVALS
from previsa.models.tournament import Tournament
from previsa.models.uncertainty.columns import forecast_columns
from previsa.models.uncertainty.distribution import Distribution

# Of members whose errors have never been seen together: half way between independent and alike.
UNKNOWN_CORRELATION = 0.5
# A member's errors count in full in its groups' once it has been forecast from this many origins.
SEEN_ORIGINS = 6


def totals_table(
    panel: Panel,
    reconciliation: Reconciliation,
    final: Distribution,
    quantiles: Sequence[float] = (),
    unit_values: np.ndarray | None = None,
) -> pd.DataFrame:
    """level, group, ds, forecast, the intervals, mean, the quantiles, statistical, method, and any value.

    `final` is the items' distribution as it is published. `unit_values` is NaN where an item has none.
    """
    hierarchy, steps = reconciliation.hierarchy, final.steps
    table = pd.DataFrame(
        {
            "level": np.repeat(hierarchy.levels, steps),
            "group": np.repeat(hierarchy.names, steps),
            "ds": np.tile(panel.future(steps), len(hierarchy.names)),
            **_columns(reconciliation, final, quantiles),
            "statistical": reconciliation.statistical.ravel(),
            "method": reconciliation.method,
        }
    )
    if unit_values is not None and not np.isnan(unit_values).all():
        table["value"] = hierarchy.sum(final.mean * unit_values[:, None]).ravel()
    return table


def _columns(
    reconciliation: Reconciliation, final: Distribution, quantiles: Sequence[float]
) -> dict[str, np.ndarray]:
    hierarchy = reconciliation.hierarchy
    total = hierarchy.sum(final.mean)
    moved = reconciliation.distribution.centred(total)
    stretch = ratio(_deviations(reconciliation, final), moved.scale, 1).round(9)
    # A total that is one item, or of which one alone is left, has that item's distribution.
    selling = (final.mean > 0).astype(float)
    alone = hierarchy.sum(selling) == 1
    items = forecast_columns(final.centred(final.mean), quantiles) if alone.any() else {}
    columns = {}
    for name, values in forecast_columns(moved, quantiles).items():
        values = values.reshape(total.shape)
        values = np.where(stretch == 1, values, np.maximum(total + (values - total) * stretch, 0))
        if items:
            values = np.where(alone, hierarchy.sum(items[name].reshape(selling.shape) * selling), values)
        if name in INTERVALS:
            values = (np.minimum if INTERVALS[name] < 0.5 else np.maximum)(values, total)
        columns[name] = values.ravel()
    return columns


def _deviations(reconciliation: Reconciliation, final: Distribution) -> np.ndarray:
    """(group, step): each total's deviation, once overrides have changed its members' deviations s.

    The deviation S that was learnt for a group gives the mean correlation r of its members, by

        S² = (1 - r) sum of s² + r (sum of s)²

    and the same equation gives it back for the new s. r is at most 1. Where members make up for each other,
    r is taken as 0 and their sum keeps its share of the variance that independent ones would have.
    Members that are too new to have shown in S add their own variance.
    """
    learnt = reconciliation.distribution.scale**2
    apart, together = _variances(reconciliation.learnt_from, reconciliation.tournament.distribution.scale)
    correlation = ratio(learnt - apart, np.maximum(together - apart, 0), UNKNOWN_CORRELATION).clip(0, 1)
    offsetting = np.minimum(ratio(learnt, apart, 1), 1)
    apart, together = _variances(reconciliation.hierarchy, final.scale)
    seen = offsetting * ((1 - correlation) * apart + correlation * together)
    unseen = reconciliation.hierarchy.sum(_unseen(reconciliation.tournament)[:, None] * final.scale**2)
    return np.sqrt(np.minimum(seen + unseen, together))


def _unseen(tournament: Tournament) -> np.ndarray:
    """(series,): how far a series is too new for its errors to have shown in those of its groups."""
    launched = tournament.demand.launched[:, :-1][:, -SEEN_ORIGINS:]
    return ratio((~launched).sum(axis=1), np.array(launched.shape[1]), 0)


def _variances(hierarchy: Hierarchy, deviations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each sum, were its members independent, and were they to move as one."""
    return hierarchy.sum(deviations**2), hierarchy.sum(deviations) ** 2
