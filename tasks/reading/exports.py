"""Reads all the sales exports of one run, each in the light of those before it."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd
import pyarrow as pa

from previsa.console import counted, log
from previsa.errors import DataError, SettingsError
from previsa.settings.inputs import ReadSettings
from previsa.tasks.reading import Habits, Load, read_source
from previsa.tasks.reading.findings import listed, quoted
from previsa.tasks.reading.vocabulary import PLACE, is_called


def read_sources(sources: Sequence[str], habits: Habits, settings: ReadSettings) -> list[Load]:
    """`habits` are those of the stored loads."""
    if habits.frequency and settings.freq not in (None, habits.frequency.name):
        raise SettingsError(
            f"This workspace forecasts {habits.frequency.noun}s, "
            "and its alarms and track record count in them.\n"
            f"For --freq {settings.freq}, load the sales into another --workspace."
        )
    remembered = {
        "drivers": list(habits.drivers),
        "available": habits.available,
        "missing_rows": habits.missing_rows,
    }
    settings = settings.model_copy(
        update={name: value for name, value in remembered.items() if value and not getattr(settings, name)}
    )
    loads = _read_all(sources, settings, habits)
    if not habits.frequency and not settings.key and (keys := _keys_across_files(loads)):
        loads = _read_all(sources, settings, replace(habits, keys=keys))
    pa.default_memory_pool().release_unused()  # the text that is no longer needed
    for load in loads:
        log.info("%s", _describe(load))
    return loads


def _read_all(sources: Sequence[str], settings: ReadSettings, habits: Habits) -> list[Load]:
    loads: list[Load] = []
    refusals = []
    for source in sources:
        try:
            loads += read_source(source, settings, loads[-1].habits if loads else habits)
        except DataError as refusal:
            refusals.append(str(refusal))
    if refusals:
        raise DataError("\n".join([*refusals, "Nothing was stored."]))
    return loads


def _keys_across_files(loads: list[Load]) -> list[str]:
    """With one file a store, no file shows that the store is a key. Empty if the keys are right already."""
    if len(loads) < 2:
        return []
    series = pd.concat([load.attributes for load in loads]).groupby("unique_id").nunique()
    places = [column for column in series if is_called(column, PLACE) and series[column].max() > 1]
    keys = {*loads[0].layout.keys, *places[:1]}
    return [column for column in loads[0].table.columns if column in keys] if places else []


def _describe(load: Load) -> str:
    layout = load.layout
    kind = "single sales" if layout.itemised else f"{load.grain.name} totals"
    parts = [
        f"series from {listed(layout.keys)}" if layout.keys else "one series",
        f"dates from {listed(layout.dates)}",
    ]
    parts.append(f"quantities from {quoted(layout.measure or layout.quantity)}")
    if summed := [
        c for c in layout.labels if layout.itemised and c not in (*layout.keys, *load.attributes.columns)
    ]:
        parts.append(f"summed over {listed(summed)}")
    if where := load.habits.conventions.get("where"):
        parts.append(f"only where {where}")
    text = f"Read {load.name}: {counted(len(load.rows), 'row')} of {kind}; {', '.join(parts)}"
    for column, place in (("series", "the top"), ("period", "the top"), ("value", "the cells")):
        text = text.replace(f'"({column})"', place)
    return text
