"""The items, open orders and overrides in force. Each run hands them on to the next."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from previsa.models.overrides.adjustments import among, override_table
from previsa.models.overrides.launch_list import launch_table
from previsa.models.overrides.successors import ancestors
from previsa.models.panel import Panel
from previsa.models.stock.items import ITEM_DEFAULTS
from previsa.tasks.storage.output import Output
from previsa.tasks.storage.runs import Run

ITEM_COLUMNS = {
    "unique_id": "object",
    **dict.fromkeys([*ITEM_DEFAULTS, "unit_value"], "float64"),
    "counted_on": "datetime64[ns]",
    # The origin of the first run that read this item's stock; empty until that run decides.
    "counted": "datetime64[ns]",
    "looks_like_days": "float64",  # 1 where the lead time or review period was probably not meant in periods
}
RECEIPT_COLUMNS = {"unique_id": "object", "ds": "datetime64[ns]", "quantity": "float64"}
# Opens the name of each further column, so that a user's name never collides with one of ours.
ATTRIBUTE = "attribute:"


def item_table(rows: pd.DataFrame | None = None) -> pd.DataFrame:
    rows = pd.DataFrame() if rows is None else rows
    table = rows.reindex(columns=[*ITEM_COLUMNS, *(name for name in rows if name.startswith(ATTRIBUTE))])
    return table.astype(ITEM_COLUMNS).fillna(ITEM_DEFAULTS).sort_values("unique_id", ignore_index=True)


def receipt_table(rows: pd.DataFrame | None = None) -> pd.DataFrame:
    table = (pd.DataFrame() if rows is None else rows).reindex(columns=list(RECEIPT_COLUMNS))
    return table.astype(RECEIPT_COLUMNS).sort_values(list(RECEIPT_COLUMNS), ignore_index=True)


def unexpired(overrides: pd.DataFrame, origin: pd.Timestamp) -> pd.DataFrame:
    return overrides[~(overrides["ds"] <= origin)].reset_index(drop=True)


@dataclass(frozen=True)
class Plans:
    items: pd.DataFrame = field(default_factory=item_table)
    overrides: pd.DataFrame = field(default_factory=override_table)
    receipts: pd.DataFrame = field(default_factory=receipt_table)
    # Series whose inherited history is not what it was in the previous run.
    reshaped: frozenset[str] = frozenset()
    # Overrides that are new in this run, and those of the previous run that no longer stand.
    added: pd.DataFrame = field(default_factory=override_table)
    withdrawn: pd.DataFrame = field(default_factory=override_table)
    warnings: list[str] = field(default_factory=list)
    launches: pd.DataFrame = field(default_factory=launch_table)  # new products

    @classmethod
    def left_by(cls, run: Run | None) -> "Plans":
        state = run.state("plans") if run else {}
        items, receipts = item_table(state.get("items")), receipt_table(state.get("receipts"))
        return cls(
            items,
            override_table(state.get("overrides")),
            receipts,
            launches=launch_table(state.get("launches")),
        )

    def with_items(self, items: pd.DataFrame, warnings: list[str]) -> "Plans":
        """A count that is as it was keeps the date on which it was first seen."""
        stock = ["unique_id", "on_hand", "on_order", "counted_on"]
        seen = items[stock].merge(self.items[[*stock, "counted"]], "left", stock, validate="one_to_one")
        return replace(self, items=items.assign(counted=seen["counted"]), warnings=self.warnings + warnings)

    def with_receipts(self, receipts: pd.DataFrame, warnings: list[str]) -> "Plans":
        return replace(self, receipts=receipts, warnings=self.warnings + warnings)

    def with_overrides(self, overrides: pd.DataFrame, warnings: list[str]) -> "Plans":
        before, after, cell = ancestors(self.overrides), ancestors(overrides), ["unique_id", "ds"]
        return replace(
            self,
            overrides=overrides,
            reshaped=frozenset(heir for heir in before | after if before.get(heir) != after.get(heir)),
            added=overrides[~among(overrides, self.overrides, [*cell, "forecast", "change"])],
            withdrawn=self.overrides[~among(self.overrides, overrides, cell)],
            warnings=self.warnings + warnings,
        )

    def items_by_row(self, panel: Panel) -> pd.DataFrame:
        """A row for each series of the panel, in its order, whether or not it is among the items.

        A count without a date is dated by the first day after the sales of the run that first saw it.
        """
        rows = pd.DataFrame({"unique_id": np.asarray(panel.ids, object)})
        items = rows.merge(self.items, "left", "unique_id", validate="one_to_one")
        seen = panel.frequency.shift_each(items["counted"].fillna(panel.origin), pd.Series(1, items.index))
        counted_on = items["counted_on"].fillna(pd.Series(seen, items.index))
        return items.assign(counted_on=counted_on.where(items["on_hand"].notna()))

    def item_attributes(self, panel: Panel) -> dict[str, np.ndarray]:
        """The items' text columns by name, each (series,) in the panel's order; "" where there is none."""
        items = self.items_by_row(panel)
        names = [name for name in items if name.startswith(ATTRIBUTE)]
        return {name.removeprefix(ATTRIBUTE): items[name].fillna("").to_numpy(object) for name in names}

    def output(self, origin: pd.Timestamp) -> Output:
        """Expired overrides stay in the state, so that a list which still holds them adds nothing new."""
        state = {
            "plans.items": self.items,
            "plans.overrides": self.overrides,
            "plans.receipts": self.receipts,
            "plans.launches": self.launches,
        }
        return Output({"overrides": unexpired(self.overrides, origin)}, state, warnings=self.warnings)
