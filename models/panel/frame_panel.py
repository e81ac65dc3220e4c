"""Makes a panel of a caller's frames."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from previsa.errors import SettingsError
from previsa.models.panel.driver_arrays import (
    build_availability,
    build_drivers,
    share_with_rows,
    with_availability,
)
from previsa.models.panel.driver_rows import DriverRows, spans
from previsa.models.panel.frame_drivers import attributes_of, check_named, driver_values, plan_rows
from previsa.models.panel.frames import as_pandas, tidy_sales, typed_sales, without_blank_edges
from previsa.models.panel.panel import Panel
from previsa.models.panel.periods import FREQUENCIES, period_starts
from previsa.settings import Settings

Ends = Literal["own", "zero"] | None


def panel_of_frames(
    sales: Any, future: Any, settings: Settings, ends: Ends
) -> tuple[Panel, pd.Series, list[str]]:
    """The panel; by id, the periods by which a series was moved to end with the others; and any warnings."""
    available, unknown = settings.available, settings.missing_rows == "unknown"
    names = list(dict.fromkeys([*settings.drivers, *([available] if available else [])]))
    sales, future = as_pandas(sales, "sales"), None if future is None else as_pandas(future, "future")
    given = typed_sales(sales)
    check_named(names, sales, future)
    counted = without_blank_edges(given, unknown or available is not None)
    told = FREQUENCIES.get(settings.freq or "")
    rows, grain, frequency, notes = tidy_sales(counted, told, gaps_are_zero=not unknown)
    panel = Panel.from_frame(rows, frequency)
    panel = replace(
        panel, attributes=attributes_of(sales, given, panel.ids, _levels(settings, future), names)
    )

    days = spans(given["ds"], grain)
    values = driver_values(sales, names, available)
    tables = [DriverRows(pd.concat([given["unique_id"], days, values], axis=1), ["unique_id"], "sales")]
    if future is not None and len(future):
        planned = driver_values(future, names, available, values)
        plan, strays = plan_rows(future, planned, panel, grain)
        tables.append(plan)
        notes += strays
    panel = replace(panel, drivers=build_drivers(panel, tables, settings.drivers, settings.horizon))

    early = frequency.distance(rows.groupby("unique_id")["ds"].max()[panel.ids], panel.origin)
    after_end = np.arange(len(panel.periods)) >= len(panel.periods) - early[:, None]
    ending, told_of_ends = _ending(panel, early, ends, settings)
    shares = [1 - after_end.astype(np.float32)] if ending == "unknown" else []
    if available and any(available in table.columns for table in tables):
        shares.append(build_availability(panel, tables, available))
    if unknown or counted["y"].isna().any():
        weekday = panel.origin.weekday()
        ids, periods = counted["unique_id"], period_starts(days["from"][counted.index], frequency, weekday)
        blank = counted["y"].isna().to_numpy()
        if unknown:
            share = share_with_rows(panel, ids, periods, ~blank)
            shares.append(np.where(after_end & (ending == "zero"), np.float32(1), share))
        else:
            lost = pd.Series(blank, ids.index).groupby([ids, periods]).mean()
            share = lost.unstack().reindex(index=panel.ids, columns=panel.periods).fillna(0)
            shares.append(1 - share.to_numpy(np.float32))
    panel = with_availability(panel, shares)
    moves = early if ending == "own" else np.zeros_like(early)
    return _moved(panel, moves, settings.horizon), pd.Series(moves, panel.ids), notes + told_of_ends


def _levels(settings: Settings, future: pd.DataFrame | None) -> Collection[str]:
    """The columns that describe series even if they hold numbers."""
    grouping = {*settings.groups, *(part for level in settings.groups for part in level.split("/"))}
    if future is None or "unique_id" in future:
        return grouping
    return grouping | (set(future.columns) - {*settings.drivers, settings.available})


def _ending(panel: Panel, early: np.ndarray, ends: Ends, settings: Settings) -> tuple[str, list[str]]:
    """What to make of the periods after a series' last row: "own", "zero" or "unknown"."""
    frequency, one_calendar = panel.frequency, bool(settings.groups or settings.holidays)
    if not early.any():
        return "zero", []
    fact = (
        f"{np.count_nonzero(early):,} series end before {frequency.label(panel.origin)}, "
        f'such as "{panel.ids[early.argmax()]}"'
    )
    if ends == "own" and one_calendar:
        raise SettingsError(
            f'{fact}, but groups and holidays need one calendar for all. Leave out ends="own", '
            "or forecast those series in a call of their own."
        )
    if ends or settings.missing_rows == "unknown":
        return ends or "unknown", []
    advice = 'Give ends="zero" if they sold nothing since, or'
    if one_calendar:
        return "unknown", [f'{fact}, and are taken as unknown since. {advice} missing_rows="unknown".']
    own = f"were forecast from their own last {frequency.noun}"
    return "own", [f'{fact}, and {own}. {advice} ends="own" to confirm.']


def _moved(panel: Panel, moves: np.ndarray, horizon: int) -> Panel:
    """With each series later by `moves` periods, and its drivers with it."""
    if not moves.any():
        return panel
    first = int((np.isnan(panel.values).argmin(axis=1) + moves).min())

    def move(values: np.ndarray, before: float, width: int) -> np.ndarray:
        padded = np.pad(values, [(0, 0), (moves.max(), horizon)], constant_values=before)
        columns = np.arange(first, width) + (moves.max() - moves)[:, None]
        return padded[np.arange(len(values))[:, None], columns]

    past = len(panel.periods)
    return replace(
        panel,
        periods=panel.periods[first:],
        values=move(panel.values, np.nan, past),
        available=None if panel.available is None else move(panel.available, 1, past),
        drivers=tuple(replace(d, values=move(d.values, np.nan, past + horizon)) for d in panel.drivers),
    )
