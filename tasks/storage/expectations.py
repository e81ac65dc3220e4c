"""What the monitor expects, on disk.

Expectations for periods that have arrived never change. Those ahead are replaced by every run, and mostly
repeat its `forecasts`, so only what differs from that table is stored.
"""

import numpy as np
import pandas as pd

from previsa.models.monitoring.errors import as_expected, nothing_expected
from previsa.models.monitoring.review import remembered
from previsa.models.panel import Panel
from previsa.models.panel.long_table import LongTable, in_chunks, span_of, whole
from previsa.tasks.storage.parquet import CHUNK_ROWS, StoredTable
from previsa.tasks.storage.parts import GrowingTables, periods_of, rows_in
from previsa.tasks.storage.runs import Run

# Formats 1 and 2 have those ahead among the arrived.
ARRIVED, AHEAD = "monitor.expected", "monitor.ahead"
# A review reads every period for one range of series at a time.
_SERIES_IN_ROW_GROUP = 16_000
_CELL = ["unique_id", "ds"]
_IN_FORECASTS = {"forecast": "statistical", "mean": "mean"}


def last_expected(run: Run) -> pd.Timestamp:
    return _periods_ahead(run).union(periods_of(run.table_path(ARRIVED))).max()


def carry_expectations(previous: Run | None, panel: Panel, tables: GrowingTables) -> StoredTable:
    """Writes and returns those for the periods of `panel`, as far back as `previous` still reviewed."""
    empty = nothing_expected()
    if previous is None:
        return tables.finish(ARRIVED, empty)
    earlier, ahead = previous.table_path(ARRIVED), _periods_ahead(previous)
    carried, arriving = (periods[periods <= panel.origin] for periods in (periods_of(earlier), ahead))
    if len(ahead):
        carried = carried[carried >= remembered(panel.frequency, panel.frequency.shift(ahead[0], -1))]
    if tables.can_keep(ARRIVED, earlier, empty):
        tables.keep(ARRIVED, earlier, carried)
        carried = carried[:0]
    for periods in tables.passes(carried.union(arriving)):
        with tables.writer(ARRIVED) as write:
            for chunk in rows_in(earlier, old) if len(old := periods.intersection(carried)) else ():
                write(as_expected(chunk))
            for period in periods.intersection(arriving):
                for chunk in in_chunks(_read_ahead(previous, period), _SERIES_IN_ROW_GROUP):
                    write(chunk)
    return tables.finish(ARRIVED, empty)


def without_repeats(expected: pd.DataFrame, forecasts: pd.DataFrame) -> LongTable:
    """Blanks the numbers that `forecasts` has in the same row, for the same series and period."""

    def chunk(start: int) -> pd.DataFrame:
        ours = as_expected(expected[start : start + CHUNK_ROWS])
        theirs = forecasts[start : start + CHUNK_ROWS]

        def is_same(name: str, other: str) -> np.ndarray:
            same = ours[name].to_numpy()[: len(theirs)] == theirs[other].to_numpy()
            return np.pad(same, (0, len(ours) - len(theirs)))

        cell = np.logical_and(*(is_same(name, name) for name in _CELL))
        return ours.assign(
            **{name: ours[name].mask(cell & is_same(name, other)) for name, other in _IN_FORECASTS.items()}
        )

    return LongTable(lambda: map(chunk, range(0, len(expected), CHUNK_ROWS)))


def _periods_ahead(run: Run) -> pd.DatetimeIndex:
    path = run.table_path(AHEAD)
    return periods_of(path) if path.exists() else pd.DatetimeIndex([], dtype="datetime64[ns]")


def _read_ahead(run: Run, period: pd.Timestamp) -> pd.DataFrame:
    span = span_of(pd.DatetimeIndex([period]))
    expected = as_expected(whole(StoredTable(run.table_path(AHEAD)).where(ds=span)))
    forecasts = whole(run.long_table("forecasts", ["unique_id", *_IN_FORECASTS.values()]).where(ds=span))
    found = forecasts.set_index("unique_id").reindex(expected["unique_id"]).set_axis(expected.index)
    return expected.fillna({name: found[other] for name, other in _IN_FORECASTS.items()})
