"""Reads someone else's forecasts."""

import pandas as pd

from previsa.errors import DataError
from previsa.settings import Settings
from previsa.tasks.planning.columns import (
    CELL,
    FORECAST_NAMES,
    Naming,
    cells_across,
    date_column,
    forecast_cells,
    without_total,
)
from previsa.tasks.reading.findings import listed
from previsa.tasks.reading.numbers import holds_numbers
from previsa.tasks.reading.side_files import SideFile, read_side_file


def read_forecasts(source: str, naming: Naming, settings: Settings) -> pd.DataFrame:
    """unique_id, ds, forecast. A blank cell is a forecast that was not made, never a zero."""
    side = without_total(read_side_file(source, settings, sheet=settings.sheet or "Forecasts"))
    ids = side.ids(naming.keys).to_numpy()
    if date := date_column(side):
        cells = forecast_cells(side, ids, date, _forecast_column(side, date, naming), naming)
    elif across := cells_across(side, ids, naming):
        cells = across[1]
    else:
        raise DataError(
            f'{side.table.name} has no periods. Name their column "ds", or put them across the top.\n'
            f"Its columns: {listed(side.table.columns)}."
        )
    side.finish()
    if cells["forecast"].isna().all():
        raise DataError(f"{side.table.name} holds no forecasts.")
    return cells.dropna(subset="ds").sort_values("forecast").drop_duplicates(CELL)


def _forecast_column(side: SideFile, date: str, naming: Naming) -> str:
    table = side.table
    if named := table.find(*FORECAST_NAMES):
        return named
    others = [column for column in table.columns if column not in (date, *side.key_columns(naming.keys))]
    numeric = [column for column in others if holds_numbers(table.cells[column])]
    if len(numeric) != 1:
        raise DataError(
            f'{table.name}: name the column of forecasts "forecast".\nIts columns: {listed(table.columns)}.'
        )
    return numeric[0]
