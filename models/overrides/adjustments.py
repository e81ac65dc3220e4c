"""What planners know: their own numbers, phase-outs, and successors that inherit a history."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, replace
from graphlib import TopologicalSorter

import numpy as np
import pandas as pd
from scipy.stats import norm

from previsa.models.panel import Panel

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
WIDEST_SPREAD = 0.5  # error, as a share of the forecast, beyond which it is not scaled up with an override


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


def ancestors(overrides: pd.DataFrame) -> dict[str, list[str]]:
    """Each successor's predecessors, theirs included, older successors first. May raise CycleError."""
    direct = defaultdict(list)
    for old, new in overrides.loc[overrides["successor"] != "", ["unique_id", "successor"]].to_numpy():
        direct[new].append(old)
    found: dict[str, list[str]] = {}
    for name in TopologicalSorter(direct).static_order():
        if name in direct:
            found[name] = sorted(
                direct[name] + [older for old in direct[name] for older in found.get(old, [])]
            )
    return found


def inherit_history(panel: Panel, overrides: pd.DataFrame) -> Panel:
    """Adds its predecessors' sales to each successor's own, and successors that have none yet."""
    sales = dict(zip(panel.ids, panel.values, strict=True))
    inherited = {}
    for heir, older in ancestors(overrides).items():
        if any(name in sales for name in older):
            family = np.array([sales[name] for name in (heir, *older) if name in sales])
            inherited[heir] = np.where(np.isnan(family).all(axis=0), np.nan, np.nansum(family, axis=0))
    if not inherited:
        return panel
    ids = sorted(sales | inherited)
    values = np.array([inherited[name] if name in inherited else sales[name] for name in ids])
    return replace(panel, ids=np.array(ids, object), values=values)


@dataclass(frozen=True)
class Adjusted:
    """Forecasts before and after the planners had their say. Every array is (series, step)."""

    modelled: np.ndarray  # for a successor, the demand of its whole family
    modelled_scale: np.ndarray
    statistical: np.ndarray  # for a successor, its own part of that
    final: np.ndarray
    reasons: np.ndarray

    def until(self, steps: int) -> "Adjusted":
        return Adjusted(*(part[:, :steps] for part in vars(self).values()))

    @property
    def scale(self) -> np.ndarray:
        widened = np.maximum(self.modelled_scale, WIDEST_SPREAD * self.final)
        return np.where(self._too_vague, widened, self.modelled_scale * self._ratio)

    def follow(self, quantile: np.ndarray, level: np.ndarray | float) -> np.ndarray:
        """Moves a quantile of the modelled demand in proportion to the forecast, so that zero means zero."""
        widened = np.maximum(self.final + norm.ppf(level) * self.scale, 0)
        moved = quantile * self._ratio
        # Rounding must not carry a bound across the forecast.
        moved = np.where(
            quantile < self.modelled, np.minimum(moved, self.final), np.maximum(moved, self.final)
        )
        return np.where(self._too_vague, widened, moved)

    @property
    def _too_vague(self) -> np.ndarray:
        """A forecast of next to nothing says little about the spread around a planner's larger number."""
        return (self.final > self.modelled) & (self.modelled_scale >= WIDEST_SPREAD * self.modelled)

    @property
    def _ratio(self) -> np.ndarray:
        untouched = (self.reasons == "").astype(float)
        return np.divide(self.final, self.modelled, out=untouched, where=self.modelled > 0)


def apply_overrides(
    panel: Panel, forecast: np.ndarray, scale: np.ndarray, overrides: pd.DataFrame, unsold: Collection[str]
) -> Adjusted:
    """`panel` holds inherited histories, and `unsold` names its successors with no sales of their own.

    Overrides for other series or periods are passed over.
    """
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
    return Adjusted(forecast, scale, statistical, final, reasons)


def _share_before(dates: pd.Series, edges: pd.DatetimeIndex) -> np.ndarray:
    """(date, period): how much of each period lies before each date."""
    bounds = edges.to_numpy()
    return np.clip((dates.to_numpy()[:, None] - bounds[:-1]) / np.diff(bounds), 0, 1)
