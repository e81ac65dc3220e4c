"""The tables that grow with every run. A large catalogue has them as folders, with a part for each period.

A run then writes only the parts that changed, and links the others from the run before it.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from previsa.models.panel.long_table import LongTable, span_of
from previsa.tasks.storage.atomic import scratch_folder_of
from previsa.tasks.storage.output import place_of
from previsa.tasks.storage.parquet import StoredTable, files_of, parquet_writer, read_schema, to_arrow
from previsa.tasks.storage.runs import Run

# The forecasts in one run. It is no count of rows so far, so that a table keeps its shape as it grows.
MOST_FORECASTS_IN_ONE_FILE = 100_000
# Readers refuse a folder with no file in it.
_NO_ROWS = "empty.parquet"
_MOST_OPEN_PARTS = 40


def part_name(period: pd.Timestamp) -> str:
    return f"{period:%Y-%m-%d}.parquet"


def parts_of(path: Path) -> dict[pd.Timestamp, Path]:
    """By period. A table in one file has none."""
    files = files_of(path) if path.is_dir() else []
    return {pd.Timestamp(file.stem): file for file in files if file.name != _NO_ROWS}


def periods_of(path: Path) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(list(parts_of(path))) if path.is_dir() else StoredTable(path).periods()


def rows_in(path: Path, periods: pd.DatetimeIndex) -> StoredTable:
    """From the first of `periods` to the last. No other part is opened."""
    low, high = span_of(periods)
    parts = [file for period, file in parts_of(path).items() if low <= period < high]
    return StoredTable(parts or files_of(path)[:1]).where(ds=(low, high))


class GrowingTables:
    """Those of a run that is being made. What is written lasts as long as this object; `links` publish it."""

    def __init__(
        self,
        previous: Run | None,
        forecasts: int,
        with_keys: Callable[[pd.DataFrame], pd.DataFrame],
        scratch: Path | None = None,
    ) -> None:
        was_in_parts = previous is not None and previous.table_path("accuracy").is_dir()
        self.in_parts = was_in_parts or forecasts > MOST_FORECASTS_IN_ONE_FILE
        self.links: dict[Path, Path] = {}
        self._with_keys, self._folder = with_keys, scratch_folder_of(self, scratch)

    def can_keep(self, name: str, earlier: Path, empty: pd.DataFrame) -> bool:
        """Whether `earlier` is in parts that have the columns and types of today."""
        return earlier.is_dir() and read_schema(earlier).equals(self._as_stored(name, empty).schema)

    def keep(self, name: str, earlier: Path, periods: pd.DatetimeIndex) -> None:
        for period, file in parts_of(earlier).items():
            if period in periods:
                self.links[place_of(name) / file.name] = file.absolute()

    def passes(self, periods: pd.DatetimeIndex) -> list[pd.DatetimeIndex]:
        """The periods that one writer may be given together."""
        size = _MOST_OPEN_PARTS if self.in_parts else max(len(periods), 1)
        return [periods[start : start + size] for start in range(0, len(periods), size)]

    @contextmanager
    def writer(self, name: str) -> Iterator[Callable[[pd.DataFrame], None]]:
        writers: dict[Path, Callable[[pa.Table], None]] = {}
        with ExitStack() as stack:

            def write(frame: pd.DataFrame) -> None:
                for place, rows in self._split(name, frame):
                    if place not in writers:
                        writers[place] = stack.enter_context(self._open(place, name))
                    writers[place](rows)

            yield write

    def add(self, name: str, part: str, table: LongTable) -> None:
        """One part of a table that is a folder at any size."""
        with self._open(place_of(name) / part, name) as write:
            for chunk in table:
                write(self._as_stored(name, chunk))

    def finish(self, name: str, empty: pd.DataFrame) -> StoredTable:
        """The whole table. `empty` gives it its columns if it has no rows."""
        table = place_of(name)
        if not any(table in (place, place.parent) for place in self.links):
            with self._open(table / _NO_ROWS if self.in_parts else table, name) as write:
                write(self._as_stored(name, empty))
        return StoredTable([self.links[one] for one in sorted(self.links) if table in (one, one.parent)])

    def _split(self, name: str, frame: pd.DataFrame) -> Iterator[tuple[Path, pa.Table]]:
        if frame.empty:
            return
        table = self._as_stored(name, frame)
        if not self.in_parts:
            yield place_of(name), table
            return
        places, periods = pd.factorize(frame["ds"])
        for place, period in enumerate(periods):
            rows = table if len(periods) == 1 else table.take(np.flatnonzero(places == place))
            yield place_of(name) / part_name(period), rows

    def _as_stored(self, name: str, frame: pd.DataFrame) -> pa.Table:
        return to_arrow(frame if "." in name else self._with_keys(frame))

    @contextmanager
    def _open(self, place: Path, name: str) -> Iterator[Callable[[pa.Table], None]]:
        self.links[place] = self._folder / "-".join(place.parts)
        with parquet_writer(self.links[place], is_private="." in name) as write:
            yield write
