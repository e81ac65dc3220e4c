"""The columns that explain sales or say what could be sold: those that are named, and those that might be."""

import numpy as np

from previsa.errors import SettingsError
from previsa.settings.inputs import ReadSettings
from previsa.tasks.reading import vocabulary as v
from previsa.tasks.reading.findings import quoted
from previsa.tasks.reading.grid import distinct, sample
from previsa.tasks.reading.load import Layout, Load
from previsa.tasks.reading.row_words import says_yes
from previsa.tasks.reading.table import Table


def driver_names(settings: ReadSettings) -> list[str]:
    return [*settings.drivers, *([settings.available] if settings.available else [])]


def find_drivers(table: Table, settings: ReadSettings) -> dict[str, str]:
    """By the name in the settings. One that is not here may be in a driver file."""
    found = {name: column for name in driver_names(settings) if (column := table.find(name))}
    if settings.quantity and table.find(settings.quantity) in found.values():
        raise SettingsError(
            f"{quoted(settings.quantity)} holds the quantities, and cannot also explain them."
        )
    return found


def unavailable_rows(load: Load, settings: ReadSettings) -> np.ndarray:
    """Those of which the column `available` says no."""
    if not (column := load.layout.drivers.get(settings.available or "")):
        return np.zeros(len(load.rows), bool)
    codes, values = distinct(load.table.cells[column])
    return np.array([bool(text) and says_yes(text) is False for text in values], bool)[codes]


def passed_over(table: Table, layout: Layout) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The unused columns that vary and are named like a driver, and those named like availability."""
    used = {*layout.keys, *layout.dates, layout.quantity, *layout.drivers.values()}

    def called(vocabulary: frozenset[str]) -> tuple[str, ...]:
        return tuple(
            column
            for column in table.columns
            if column not in used
            and (v.words(column) | {v.squeeze(column)}) & vocabulary
            and not v.words(column) & (v.DATE | v.UNITS)
            and len(sample(table.cells[column], 2000)) > 1
        )

    return called(v.DRIVER), called(v.AVAILABLE)
