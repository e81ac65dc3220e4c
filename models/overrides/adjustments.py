"""What planners know: their own numbers, phase-outs, and the successors that take over."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from previsa.models.overrides.successors import ancestors, own_parts
from previsa.models.panel import Panel
from previsa.models.tournament import Tournament
from previsa.models.uncertainty.distribution import Distribution

# A row holds either a number for one period (ds, forecast), or an item's end (phase_out, successor).
COLUMNS = {
    "unique_id": "object",
    "ds": "datetime64[ns]",
    "forecast": "float64",
    "change": "float64",  # in place of a forecast: 0.1 adds a tenth
    "phase_out": "datetime64[ns]",
    "successor": "object",
    "reason": "object",
    "source": "object",
}


def override_table(rows: pd.DataFrame | None = None) -> pd.DataFrame:
    """`rows` with every column and type, in a fixed order. Missing text is empty."""
    table = (pd.DataFrame() if rows is None else rows).reindex(columns=list(COLUMNS)).astype(COLUMNS)
    for name in ("successor", "reason", "source"):
        table[name] = table[name].where(table[name].notna(), "")
    return table.sort_values(["unique_id", "ds"], ignore_index=True)


def among(rows: pd.DataFrame, others: pd.DataFrame, key: list[str]) -> np.ndarray:
    """Whether each row is among the `others`, by `key`. Empty cells match each other."""
    found = rows[key].merge(others[key].drop_duplicates(), "left", key, indicator=True)
    return (found["_merge"] == "both").to_numpy()


@dataclass(frozen=True)
class Adjusted:
    """Forecasts before and after the planners had their say. Every array is (series, step)."""

    statistical: np.ndarray  # for a successor, its own part of its family's demand
    reasons: np.ndarray
    distribution: Distribution  # after

    @property
    def final(self) -> np.ndarray:
        return self.distribution.point


def apply_overrides(
    panel: Panel, tournament: Tournament, overrides: pd.DataFrame, unsold: Collection[str]
) -> Adjusted:
    """`panel` holds inherited histories, and `unsold` names its successors with no sales of their own.

    Overrides for other series or periods are passed over.
    """
    forecast = tournament.distribution.point
    ids, edges = pd.Index(panel.ids), panel.future(forecast.shape[1] + 1)
    overrides = overrides[overrides["unique_id"].isin(ids)]
    reasons = np.full(forecast.shape, "", object)
    ends = overrides[overrides["ds"].isna()]
    on_sale, rows = np.ones(forecast.shape), ids.get_indexer(ends["unique_id"])
    on_sale[rows] = _share_before(ends["phase_out"].fillna(edges[0]), edges)
    statistical = forecast.copy()
    for heir, older in ancestors(overrides).items():
        # Until its predecessors go, they keep their part of the family's demand.
        row, others = ids.get_indexer([heir])[0], ids.get_indexer(older)
        theirs = (statistical[others] * on_sale[others]).sum(axis=0)
        statistical[row] = np.maximum(forecast[row] - theirs, 0)
        if heir in unsold:
            statistical[row] *= (on_sale[others] < 1).any(axis=0)
        reasons[row] = f"successor of {', '.join(older)}"
    final = statistical * on_sale
    why = ends["reason"].replace("", "phase-out").to_numpy(object)[:, None]
    reasons[rows] = np.where(on_sale[rows] < 1, why, reasons[rows])
    numbers = overrides[overrides["ds"].isin(edges[:-1])]
    cells = ids.get_indexer(numbers["unique_id"]), edges.get_indexer(numbers["ds"])
    final[cells], reasons[cells] = numbers["forecast"], numbers["reason"].replace("", "override")
    decided = on_sale == 0
    decided[cells] = True
    decided[ids.isin(list(unsold))] |= statistical[ids.isin(list(unsold))] == 0
    distribution = _with_own_parts(tournament, overrides[~overrides["successor"].isin(unsold)], statistical)
    # A series that is forecast at zero may still sell, and a phase-out takes its part of that too.
    phased = distribution.with_point(statistical)
    phased = phased.with_mean(phased.mean * on_sale)
    return Adjusted(statistical, reasons, phased.with_point(final, decided))


def _with_own_parts(tournament: Tournament, overrides: pd.DataFrame, statistical: np.ndarray) -> Distribution:
    """A successor that is on sale has its own spread, until it has taken over more than it sells itself."""
    distribution, found = tournament.distribution, own_parts(tournament, overrides)
    if found is None:
        return distribution
    rows, own = found[0], found[1].until(distribution.steps)
    if np.array_equal(distribution.point, distribution.mean):  # reconciled
        own = own.centred(own.point)
    return distribution.with_cells(rows, own, statistical[rows] < 2 * own.point)


def _share_before(dates: pd.Series, edges: pd.DatetimeIndex) -> np.ndarray:
    """(date, period): how much of each period lies before each date."""
    bounds = edges.to_numpy()
    return np.clip((dates.to_numpy()[:, None] - bounds[:-1]) / np.diff(bounds), 0, 1)
