"""Reads a list of overrides, or the changes that a planner made to their workbook."""

from dataclasses import replace
from graphlib import CycleError
from pathlib import Path
from zlib import crc32

import numpy as np
import pandas as pd

from previsa.errors import DataError
from previsa.models.hierarchy.groups import split_group_id
from previsa.models.overrides.adjustments import among, override_table
from previsa.models.overrides.successors import ancestors
from previsa.settings import Settings
from previsa.tasks.planning.columns import (
    CELL,
    FORECAST_NAMES,
    PUBLISHED_SHEET,
    REASON_NAMES,
    Naming,
    conflicting,
    date_column,
    unread_columns,
)
from previsa.tasks.planning.launch_file import launch_columns
from previsa.tasks.planning.override_cells import override_cells, with_group_ids
from previsa.tasks.reading.findings import listed
from previsa.tasks.reading.grid import Grid
from previsa.tasks.reading.header import HEADER_SEARCH_ROWS
from previsa.tasks.reading.pivots import PERIOD, VALUE
from previsa.tasks.reading.side_files import SideFile, read_side_file
from previsa.tasks.reading.sources import open_source
from previsa.tasks.reading.table import table_in

EDITED_SHEET = "Forecasts"
TOTALS_SHEET, PUBLISHED_TOTALS_SHEET = "Totals", "Published totals"
NAMES = {
    "reason": REASON_NAMES,
    "phase_out": ("phase_out", "phase_out_date", "end_of_life"),
    "successor": ("successor", "replaced_by"),
}
NUMBER = ["forecast", "change"]
END = ["phase_out", "successor"]
SAME = 1e-9  # a spreadsheet keeps 15 digits


def read_overrides(
    path: Path, standing: pd.DataFrame, naming: Naming, settings: Settings
) -> tuple[pd.DataFrame, list[str]]:
    """The overrides now in force, and warnings. A list replaces those `standing`; a workbook edits them."""
    files = open_source(str(path), settings.model_copy(update={"query": None}))
    sheets = {grid.sheet: grid for grids in files for grid in grids}
    warnings: list[str] = []
    if PUBLISHED_SHEET in sheets:
        edited, published = (_sheet(path, sheets, name, settings) for name in (EDITED_SHEET, PUBLISHED_SHEET))
        # Next month's workbook may have the same name, but not the same published numbers.
        source = f"{path.name} #{crc32(published.table.cells.to_csv().encode()):08x}"
        overrides = _edit(standing, edited, published, source, naming)
        if sheets.keys() & {TOTALS_SHEET, PUBLISHED_TOTALS_SHEET}:
            totals = (_sheet(path, sheets, name, settings) for name in (TOTALS_SHEET, PUBLISHED_TOTALS_SHEET))
            overrides = _edit(overrides, next(totals), next(totals), source, naming)
    else:
        side = with_group_ids(read_side_file(path, settings, sheet="Overrides"), naming.keys, settings.groups)
        overrides, warnings = _read_list(side, naming)
        overrides = overrides.assign(source=path.name)
    try:
        ancestors(overrides)
    except CycleError as error:
        raise DataError(
            f"{path.name}: these items succeed each other in a circle: {listed(error.args[1])}.\n"
            "Nothing was stored."
        ) from None
    return overrides, warnings


def _read_list(side: SideFile, naming: Naming) -> tuple[pd.DataFrame, list[str]]:
    table = side.table
    date, value, baseline = date_column(side), table.find(*FORECAST_NAMES), table.find("statistical")
    reason, phase_out, successor = (table.find(*names) for names in NAMES.values())
    ends, change = _ends(side, naming), table.find("change")
    warnings: list[str] = []
    if date and (value or change):
        numbers, warnings = _numbers_down(side, ends, date, value, change, naming)
        if baseline:  # an export of the forecasts or the totals, of which only some were edited
            numbers = numbers[~np.isclose(numbers["forecast"], side.numbers(baseline), SAME, 0)]
    elif (numbers := _numbers_across(side, ends, naming)) is not None:
        if reason and phase_out and successor and len(ends) > 1 and numbers["forecast"].notna().all():
            raise DataError(
                f'{table.name} looks like the planner\'s workbook without its sheet "{PUBLISHED_SHEET}", '
                "so every cell would become an override.\nHand back the whole workbook, saved as XLSX."
            )
    elif date or value or not (phase_out or successor or launch_columns(side)):
        raise DataError(
            f"{table.name} needs the columns ds and forecast, or periods across the top, or phase_out or "
            f"successor alone, or launch and like.\nIts columns: {listed(table.columns)}."
        )
    side.finish()
    read = [*side.key_columns(naming.keys), *naming.keys, date, value, change, reason, phase_out, successor]
    read += launch_columns(side)
    warnings += (
        [] if baseline else unread_columns(side, read, ["forecast", *NAMES, "launch", "like", "share"])
    )
    return _together(override_table(numbers), ends), warnings


def _edit(
    standing: pd.DataFrame, edited: SideFile, published: SideFile, source: str, naming: Naming
) -> pd.DataFrame:
    """Cells are matched by series and heading, since planners sort and delete rows and columns."""
    ends, old_ends = _ends(edited, naming), _ends(published, naming)
    numbers = override_table(_numbers_across(edited, ends, naming))
    old_numbers = override_table(_numbers_across(published, old_ends, naming))
    edited.finish()
    published.finish()
    # What this very workbook changed before counts again, so that a cell can be typed back to what it was.
    again = standing[standing["source"] == source]
    before = numbers[CELL].merge(old_numbers.drop_duplicates(CELL), "left", CELL)["forecast"]
    changed = ~np.isclose(numbers["forecast"], before, SAME, 0, equal_nan=True) | numbers["change"].notna()
    numbers = numbers[changed | among(numbers, again, CELL)]
    before = ends[["unique_id"]].merge(old_ends.drop_duplicates("unique_id"), "left")
    for name in END:
        if not edited.table.find(*NAMES[name]):
            ends[name] = before[name]
    ends = override_table(ends)
    ends = ends[~among(ends, override_table(old_ends), ["unique_id", *END]) | among(ends, again, CELL)]
    kept = standing[~among(standing, numbers, CELL) & ~among(standing, ends, CELL)]
    return _stacked(kept, _together(numbers, ends).assign(source=source))


def _sheet(path: Path, sheets: dict[str | None, Grid], name: str, settings: Settings) -> SideFile:
    """The header is known, so no row is judged by its looks: an emptied one could pass for a footer."""
    grid = sheets.get(name, Grid(path.name, pd.DataFrame()))
    rows, columns = np.nonzero((grid.cells[:HEADER_SEARCH_ROWS] == "unique_id").to_numpy(bool))
    if not len(rows):
        raise DataError(f'{path.name} needs its sheet "{name}", with the column unique_id. Put them back.')
    kept = (grid.cells[columns[0]] != "").to_numpy(bool) & (np.arange(len(grid.cells)) > rows[0])
    stored = {number: flags[kept] for number, flags in grid.stored_numbers.items()}
    header = grid.cells.iloc[rows[0]].tolist()
    table = table_in(replace(grid, cells=grid.cells[kept], stored_numbers=stored, header=header))
    assert table is not None
    return SideFile(table, settings)


def _numbers_down(
    side: SideFile, ends: pd.DataFrame, date: str, value: str | None, change: str | None, naming: Naming
) -> tuple[pd.DataFrame, list[str]]:
    table, shown = side.table, value or change or date
    numbers = override_cells(side, ends["unique_id"].to_numpy(), date, value, change, naming)
    _refuse_negatives(side, numbers, shown, naming)
    bare_dates = numbers["ds"].notna() & numbers[NUMBER].isna().all(axis=1) & ends["phase_out"].isna()
    problem = "put the date on which a successor takes over under phase_out."
    side.reject(bare_dates & _filled(ends["successor"]), table.columns, problem)
    skipped = table.finding("empty", "warning", bare_dates, [shown], "rows with no forecast were skipped.")
    return numbers.assign(reason=ends["reason"]), [f"{table.name}: {skipped.brief}"] if skipped.count else []


def _numbers_across(side: SideFile, ends: pd.DataFrame, naming: Naming) -> pd.DataFrame | None:
    if not (long := side.unpivot()):
        return None
    rows = ends.loc[ends.index.repeat(len(long.table.cells) // max(len(ends), 1))]
    numbers = override_cells(long, rows["unique_id"].to_numpy(), PERIOD, VALUE, None, naming)
    _refuse_negatives(long, numbers, VALUE, naming)
    return numbers.assign(reason=rows["reason"].to_numpy())


def _ends(side: SideFile, naming: Naming) -> pd.DataFrame:
    """unique_id, phase_out, successor and reason for each row of `side`."""
    reason, phase_out, successor = (side.table.find(*names) for names in NAMES.values())
    ends = pd.DataFrame({"unique_id": side.ids(naming.keys), "successor": _text(side, successor)})
    ends["phase_out"] = side.dates(phase_out) if phase_out else pd.NaT
    shown = [*side.key_columns(naming.keys), *filter(None, [phase_out, successor])]
    side.reject(
        _filled(ends["successor"]) & (ends["successor"] == ends["unique_id"]),
        shown,
        "an item cannot succeed itself.",
    )
    groups = ends["unique_id"].map(split_group_id).notna() | ends["successor"].map(split_group_id).notna()
    ended = _filled(ends["phase_out"]) | _filled(ends["successor"])
    side.reject(groups & ended, shown, "a phase-out or a successor is for one item, not a group.")
    if len(naming.keys) > 1:
        partial = _filled(ends["successor"]) & (ends["successor"].str.count("/") < len(naming.keys) - 1)
        side.reject(partial, shown, f"write the successor's whole id, as {'/'.join(naming.keys)}.")
    for stated in (ends[["unique_id", name]][_filled(ends[name])] for name in END):
        rows = conflicting(stated, ["unique_id"]).reindex(ends.index, fill_value=False)
        side.reject(rows, shown, f"an item has more than one {stated.columns[1]}. Keep one.")
    return ends.assign(reason=_text(side, reason))


def _refuse_negatives(side: SideFile, numbers: pd.DataFrame, column: str, naming: Naming) -> None:
    problem = "a forecast cannot be negative. Only a group takes a change: -10%, or in a spreadsheet '-10%."
    side.reject(numbers["forecast"] < 0, [*side.key_columns(naming.keys), column], problem)


def _together(numbers: pd.DataFrame, ends: pd.DataFrame) -> pd.DataFrame:
    """One row for each number, and one for each item's end, which may have been spread over several."""
    ends = ends[_filled(ends["phase_out"]) | _filled(ends["successor"])]
    ends = ends.groupby("unique_id", as_index=False).agg(
        {"phase_out": "max", "successor": "max", "reason": "max"}
    )
    return _stacked(numbers.dropna(subset=NUMBER, how="all").drop_duplicates(CELL), override_table(ends))


def _stacked(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    return override_table(
        pd.concat([first, second]) if len(first) and len(second) else max(first, second, key=len)
    )


def _filled(column: pd.Series) -> pd.Series:
    return column.notna() & (column.astype(object) != "")


def _text(side: SideFile, column: str | None) -> pd.Series:
    return side.text(column) if column else pd.Series("", side.table.cells.index, object)
