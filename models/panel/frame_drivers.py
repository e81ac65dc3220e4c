"""The drivers and attributes in a caller's frames."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from previsa.errors import DataError, SettingsError, suggest
from previsa.models.panel.driver_arrays import series_of
from previsa.models.panel.driver_kinds import BadValues, typed_values
from previsa.models.panel.driver_rows import NO_END, DriverRows, clashing, grain_of_plan, matched, spans
from previsa.models.panel.frames import COLUMNS, as_dates, as_text, refuse
from previsa.models.panel.panel import Panel
from previsa.models.panel.periods import WEEKLY, Frequency


def check_named(names: Sequence[str], sales: pd.DataFrame, future: pd.DataFrame | None) -> None:
    frames = [sales] if future is None else [sales, future]
    for name in names:
        counts = [list(frame.columns).count(name) for frame in frames]
        if name in COLUMNS or max(counts) > 1:
            raise SettingsError(
                f'"{name}" cannot explain sales: it must be one column, and not of {COLUMNS}.'
            )
        if not any(counts):
            hint = suggest(name, [str(column) for frame in frames for column in frame.columns])
            raise SettingsError(f'Neither sales nor future has a column "{name}".{hint}')
    if future is not None and not any(name in future for name in names):
        raise SettingsError(
            f"future has the columns {list(future.columns)[:12]}, and none of them is named in drivers."
        )


def attributes_of(
    sales: pd.DataFrame,
    rows: pd.DataFrame,
    ids: np.ndarray,
    wanted: Collection[str],
    drivers: Collection[str],
) -> dict[str, np.ndarray]:
    """The text columns that keep one value in each series, and those `wanted` at their latest."""
    order = np.argsort(rows["ds"].to_numpy(), kind="stable")
    series = pd.Index(ids).get_indexer(rows["unique_id"])[order]
    attributes = {}
    for name, column in sales.items():
        is_text = pd.api.types.infer_dtype(column) in ("string", "categorical")
        if name not in COLUMNS and (name in wanted or (is_text and name not in drivers)):
            labels = as_text(column).iloc[order].groupby(series)
            if name in wanted or labels.nunique().max() == 1:
                attributes[str(name)] = labels.last().reindex(range(len(ids))).fillna("").to_numpy(object)
    return attributes


def driver_values(
    frame: pd.DataFrame, names: Sequence[str], available: str | None, past: pd.DataFrame | None = None
) -> pd.DataFrame:
    values = pd.DataFrame(index=frame.index)
    for name in (name for name in names if name in frame):
        try:
            earlier = [past[name]] if past is not None and name in past else []
            values[name] = typed_values(frame[name], name, share=name == available, earlier=earlier)
        except BadValues as error:
            shown = frame.filter(["unique_id", "ds", "from", "to", name])
            refuse(shown, pd.Series(error.rows), str(error), "Correct them, or leave them blank")
    return values


def plan_rows(
    future: pd.DataFrame, values: pd.DataFrame, panel: Panel, grain: Frequency
) -> tuple[DriverRows, list[str]]:
    """The rows of `future`, and what to warn the caller of."""
    series, ranged = series_of(panel), "ds" not in future
    if ranged and not {"from", "to"} <= set(future.columns):
        raise DataError(f"future needs the column ds, or from and to, and has {list(future.columns)[:12]}.")
    by = ["unique_id"] if "unique_id" in future else [c for c in series if c in future and c not in values]
    shown = future[[*by, *(["from", "to"] if ranged else ["ds"]), *values]]
    advice = "Convert it with pd.to_datetime and its format"
    first = as_dates(future["from" if ranged else "ds"])
    refuse(shown, first.isna(), "future's date is not one", advice)
    if ranged:
        last = as_dates(future["to"].astype(object)).mask(future["to"].isna(), NO_END)
        refuse(shown, ~(last >= first), "future's to is not a date on or after its from", advice)
        days = pd.DataFrame({"from": first, "to": last})
    else:
        days = spans(
            first,
            grain_of_plan(first, values, grain, panel.frequency),
            panel.origin.weekday() if grain == WEEKLY else None,
        )
    keys = pd.DataFrame({name: as_text(future[name]) for name in by}, future.index)
    table = DriverRows(pd.concat([keys, days, values], axis=1), by, "ranges" if ranged else "periods")
    refuse(shown, clashing(table), "future gives the same series and dates two values", "Keep one")
    strays = ~matched(table, series)
    refuse(shown, pd.Series(strays & strays.all()), "future names no series of sales", "Spell them alike")
    if not strays.any():
        return table, []
    example = "/".join(keys[strays].iloc[0].dropna())
    return table, [f'{strays.sum():,} rows of future are for series without sales, such as "{example}".']
