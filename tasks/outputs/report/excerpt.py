"""The part of a run that the page and the workbook hold. Long tables are read a chunk at a time."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from previsa.models.evaluation.abc import abc_classes
from previsa.tasks.storage.parquet import read_schema
from previsa.tasks.storage.runs import Run

# Beyond this the page is too large to mail, and each document takes over ten seconds to write.
MOST_SERIES = 15_000
CHUNK_ROWS = 250_000


@dataclass(frozen=True)
class Excerpt:
    """A name with a dot is a state frame's. What an older run lacks is empty; its mean is its forecast."""

    run: Run

    @cached_property
    def catalogue(self) -> pd.DataFrame:
        """Every series, by id."""
        series = self.run.table("series").sort_values("unique_id", ignore_index=True)
        texts = series.select_dtypes(["object", "string"]).columns
        return series.fillna(dict.fromkeys(texts, ""))

    @cached_property
    def attributes(self) -> list[str]:
        """The user's keys and attributes. A single key only repeats the id."""
        series = self.catalogue
        texts = series.select_dtypes(["object", "string"]).columns.drop("demand_class")
        return [name for name in texts if not series[name].equals(series["unique_id"])]

    def measure(self, name: str) -> np.ndarray:
        """A column of numbers in the catalogue, or NaN. A user's attribute may bear the same name."""
        if name in self.catalogue and name not in self.attributes:
            return self.catalogue[name].to_numpy(float)
        return np.full(len(self.catalogue), np.nan)

    @property
    def has_values(self) -> bool:
        return bool(np.isfinite(self.measure("unit_value")).any())

    @cached_property
    def worth(self) -> np.ndarray:
        """What a unit of each series counts for in a ranking."""
        values = self.measure("unit_value")
        return np.nan_to_num(values, nan=np.nanmedian(values)) if self.has_values else np.ones(len(values))

    @property
    def is_partial(self) -> bool:
        return len(self.catalogue) > MOST_SERIES

    @cached_property
    def rows(self) -> np.ndarray:
        """The catalogue's rows that are shown: the largest, but up to half go to those that need a look."""
        if not self.is_partial:
            return np.arange(len(self.catalogue))
        by_size = np.argsort(-self._volumes * self.worth, kind="stable")
        wanting = by_size[self._needs_a_look()[by_size]][: MOST_SERIES // 2]
        return np.sort(pd.unique(np.r_[wanting, by_size])[:MOST_SERIES])

    @cached_property
    def series(self) -> pd.DataFrame:
        return self.catalogue.take(self.rows).reset_index(drop=True)

    @cached_property
    def abc(self) -> np.ndarray:
        """The classes of the series shown, among all."""
        return abc_classes(pd.Series(self._volumes * self.worth)).to_numpy()[self.rows]

    @cached_property
    def past(self) -> pd.DatetimeIndex:
        first = min(pc.min(batch["ds"]).as_py() for batch in self._batches("sales", ["ds"]))
        frequency, first = self.run.frequency, pd.Timestamp(first).as_unit("ns")
        return frequency.periods(first, int(frequency.distance(first, self.run.origin)) + 1)

    def has(self, name: str, column: str) -> bool:
        return self._path(name).exists() and column in read_schema(self._path(name)).names

    def table(
        self,
        name: str,
        columns: Sequence[str],
        *,
        groups: Iterable[str] = (),
        since: pd.Timestamp | None = None,
    ) -> pd.DataFrame:
        """unique_id and `columns`, for the series shown and any `groups`, in the table's own order."""
        ids, columns = pa.array([*self.series["unique_id"], *groups], pa.string()), ["unique_id", *columns]
        kept = []
        for batch in self._batches(name, columns):
            wanted = pc.is_in(batch["unique_id"].cast(pa.string()), ids).to_numpy(zero_copy_only=False)
            kept.append(batch.filter(wanted & (batch["ds"].to_numpy() >= since) if since else wanted))
        if kept:
            return _frame(pa.Table.from_batches(kept), columns)
        stored = read_schema(self._path(name)) if self._path(name).exists() else pa.schema([])
        return _frame(stored.remove_metadata().empty_table(), columns).astype({"unique_id": object})

    def chunks(self, name: str, columns: Sequence[str]) -> Iterator[pd.DataFrame]:
        """`columns` for every series, with its `row` of the catalogue."""
        ids = pa.array(self.catalogue["unique_id"], pa.string())
        for batch in self._batches(name, ["unique_id", *columns]):
            rows = pc.index_in(batch["unique_id"].cast(pa.string()), ids).fill_null(-1).to_numpy()
            chunk = _frame(pa.Table.from_batches([batch]).drop_columns("unique_id"), columns)
            yield chunk.assign(row=rows)[rows >= 0]

    def total(self, name: str, column: str, since: pd.Timestamp | None = None) -> np.ndarray:
        """The sum for each series of the catalogue, and NaN for one with no row."""
        sums, counts = np.zeros((2, len(self.catalogue)))
        for chunk in self.chunks(name, [column, "ds"] if since else [column]):
            chunk = chunk[chunk["ds"] >= since] if since else chunk
            sums += np.bincount(chunk["row"], chunk[column].fillna(0), len(sums))
            counts += np.bincount(chunk["row"], minlength=len(sums))
        return np.where(counts > 0, sums, np.nan)

    @cached_property
    def last_year(self) -> np.ndarray:
        """Each series' sales in the last year."""
        return self.total("sales", "y", self.past[-self.run.frequency.periods_a_year :][0])

    @cached_property
    def _volumes(self) -> np.ndarray:
        """The last year's sales, or as much of the forecast for a series that has yet to sell."""
        if not np.isnan(self.last_year).any():
            return self.last_year
        years = (
            min(len(self.past), self.run.frequency.periods_a_year) / self.run.manifest["settings"]["horizon"]
        )
        return np.where(np.isnan(self.last_year), self.total("forecasts", "mean") * years, self.last_year)

    def _needs_a_look(self) -> np.ndarray:
        """It has a new alarm, a flagged order or a planner's own override, or has fallen silent."""
        silent = self.measure("silent_periods")
        marked = (silent > 0) & (silent < self.run.frequency.periods_a_year)
        for chunk in self.chunks("alarms", ["run_origin"]):
            marked[chunk["row"][chunk["run_origin"] == self.run.origin]] = True
        for chunk in self.chunks("orders", ["flag"]):
            marked[chunk["row"][chunk["flag"].notna() & (chunk["flag"] != "")]] = True
        for chunk in self.chunks("overrides", ["ds"]):
            marked[chunk["row"]] = True
        return marked

    def _path(self, name: str) -> Path:
        return self.run.path / "state" / f"{name}.parquet" if "." in name else self.run.table_path(name)

    def _batches(self, name: str, columns: Sequence[str]) -> Iterator[pa.RecordBatch]:
        """On the calling thread, for the reason that `storage.parquet` gives."""
        if not self._path(name).exists():
            return
        with pa.OSFile(os.fspath(self._path(name))) as source:
            file = pq.ParquetFile(source, pre_buffer=False)
            stored = file.schema_arrow.names
            wanted = {*columns, "forecast"} if "mean" in columns and "mean" not in stored else set(columns)
            yield from file.iter_batches(
                CHUNK_ROWS, columns=[one for one in stored if one in wanted], use_threads=False
            )


def _frame(table: pa.Table, columns: Sequence[str]) -> pd.DataFrame:
    frame = table.to_pandas(use_threads=False, ignore_metadata=True)
    if "mean" in columns and "mean" not in frame and "forecast" in frame:
        frame["mean"] = frame["forecast"]
    return frame.astype(dict.fromkeys(frame.select_dtypes("category"), object)).reindex(columns=columns)
