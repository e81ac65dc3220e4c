"""Finds the series and periods that everyone forecast, and which of our forecasts is the fair one."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from previsa.models.panel.long_table import Table, as_long

CELL = ["unique_id", "ds"]


@dataclass(frozen=True)
class Match:
    scored: pd.DataFrame  # unique_id, ds, contestant, y, forecast
    left_out: dict[str, pd.DataFrame]  # unique_id, ds, by the reason


def fair_origin(accuracy: Table, theirs: Mapping[str, pd.DataFrame]) -> pd.Timestamp | None:
    """Our last origin before their first period, or failing that our first; None if nothing is in common.

    Forecasts in one file are taken to be made together. A later forecast of ours would have seen more sales.
    """
    cells = pd.concat(rival.dropna(subset="forecast")[CELL] for rival in theirs.values())
    origins = pd.concat(
        chunk.merge(cells, on=CELL)["origin"].drop_duplicates() for chunk in as_long(accuracy)
    )
    if origins.empty:
        return None
    before = origins[origins < cells["ds"].min()]
    return before.max() if len(before) else origins.min()


def match(
    ours: Mapping[str, pd.DataFrame],
    theirs: Mapping[str, pd.DataFrame],
    sales: pd.DataFrame,
    unavailable: pd.DataFrame,
) -> Match:
    """Each contestant has one row of unique_id, ds and forecast a cell. They keep their order, ours first.

    The sales of the `unavailable` cells are only a lower bound on demand, and score nobody.
    """
    (lead, first), *more = ours.items()
    contestants = {lead: first, **theirs, **dict(more)}
    wide = pd.concat({name: rows.set_index(CELL)["forecast"] for name, rows in contestants.items()}, axis=1)
    wide = wide.sort_index()
    cells = wide.index.to_frame(index=False)
    y = cells.merge(sales[[*CELL, "y"]], "left", CELL, validate="one_to_one")["y"].to_numpy()
    given = wide[list(theirs)].notna().to_numpy()
    in_files = wide.index.isin(pd.concat(theirs.values()).set_index(CELL).index)
    in_scope = in_files | cells["ds"].isin(cells.loc[in_files, "ds"]).to_numpy()
    reasons = {
        "unknown series": ~cells["unique_id"].isin(sales["unique_id"].unique()).to_numpy(),
        "no actual sales yet": pd.isna(y),
        "not fully available": wide.index.isin(unavailable.set_index(CELL).index),
        "no forecast of ours": wide[lead].isna().to_numpy(),
        "no forecast of theirs": ~given.all(axis=1),
    }
    left_out, kept = {}, in_scope
    for reason, applies in reasons.items():
        if (kept & applies).any():
            left_out[reason] = cells[kept & applies]
        kept = kept & ~applies
    scored = pd.concat(
        cells[kept].assign(contestant=name, y=y[kept], forecast=wide[name].to_numpy()[kept]) for name in wide
    )
    order = pd.CategoricalDtype(list(contestants), ordered=True)
    return Match(scored.astype({"contestant": order}).reset_index(drop=True), left_out)
