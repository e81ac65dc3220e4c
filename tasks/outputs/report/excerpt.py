"""The part of a run that the page and the workbook hold. Long tables are read a chunk at a time."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from previsa.models.evaluation.abc import abc_classes
from previsa.models.panel.long_table import LongTable
from previsa.tasks.storage.parquet import StoredTable, to_arrow
from previsa.tasks.storage.runs import Run

# Beyond this the page of an old workspace is too large to mail.
MOST_SERIES = 12_000
CHUNK_ROWS = 250_000
# A table or a state frame by its name, or some of its rows.
Source = str | LongTable


@dataclass(frozen=True)
class Excerpt:
    """What an older run lacks is empty; its mean is its forecast."""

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
        frequency, first = self.run.frequency, self.run.long_table("sales").periods()[0]
        return frequency.periods(first, int(frequency.distance(first, self.run.origin)) + 1)

    def table(
        self,
        source: Source,
        columns: Sequence[str],
        *,
        groups: Iterable[str] = (),
        since: pd.Timestamp | None = None,
    ) -> pd.DataFrame:
        """unique_id and `columns`, for the series shown and any `groups`, in the table's own order."""
        columns = ["unique_id", *columns]
        kept = list(self._shown(source, columns, groups, since))
        return _frame(pa.concat_tables(kept), columns).astype({"unique_id": object}, copy=False)

    def pieces(
        self, source: Source, columns: Sequence[str], since: pd.Timestamp | None = None
    ) -> Iterator[pd.DataFrame]:
        """`columns` for the series shown, where they are too many to hold."""
        return (_frame(one, columns) for one in self._shown(source, ["unique_id", *columns], (), since))

    def chunks(
        self, source: Source, columns: Sequence[str], since: pd.Timestamp | None = None
    ) -> Iterator[pd.DataFrame]:
        """`columns` for every series, with its `row` of the catalogue."""
        for batch in self._batches(source, ["unique_id", *columns], since):
            if len(batch):
                rows = _places(batch["unique_id"], self._ids)
                chunk = _frame(batch, columns).assign(row=rows)
                yield chunk if rows.min() >= 0 else chunk[rows >= 0]

    def total(self, name: str, column: str, since: pd.Timestamp | None = None) -> np.ndarray:
        """The sum for each series of the catalogue, and NaN for one with no row."""
        sums, counts = np.zeros((2, len(self.catalogue)))
        for chunk in self.chunks(name, [column], since):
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

    @cached_property
    def _ids(self) -> pd.Index:
        return pd.Index(self.catalogue["unique_id"])

    def _shown(
        self, source: Source, columns: Sequence[str], groups: Iterable[str], since: pd.Timestamp | None
    ) -> Iterator[pa.Table]:
        ids = pa.array([*self.series["unique_id"], *groups], pa.string())
        for batch in self._batches(source, columns, since):
            yield batch.filter(pc.is_in(batch["unique_id"].cast(pa.string()), ids)) if len(batch) else batch

    def _batches(
        self, source: Source, columns: Sequence[str], since: pd.Timestamp | None
    ) -> Iterator[pa.Table]:
        """At least one."""
        if isinstance(source, str):
            if not (path := self.run.table_path(source)).exists():
                yield pa.table({})
                return
            source = StoredTable(path)
        if isinstance(source, StoredTable) and "mean" in columns and "mean" not in source.names:
            columns = [*columns, "forecast"]
        rows = (source.where(ds=(since, None)) if since else source).select(*dict.fromkeys(columns))
        for table in rows.in_arrow() if isinstance(rows, StoredTable) else map(to_arrow, rows):
            yield from (table[start : start + CHUNK_ROWS] for start in range(0, len(table) or 1, CHUNK_ROWS))


def _places(ids: pa.ChunkedArray, among: pd.Index) -> np.ndarray:
    """-1 for one that is not there."""
    coded = ids.cast(pa.string()).combine_chunks().dictionary_encode()
    return among.get_indexer(coded.dictionary.to_numpy(zero_copy_only=False))[coded.indices.to_numpy()]


def _frame(table: pa.Table, columns: Sequence[str]) -> pd.DataFrame:
    if "mean" in columns and "mean" not in table.column_names and "forecast" in table.column_names:
        table = table.append_column("mean", table["forecast"])
    table = table.select([name for name in columns if name in table.column_names])
    frame = table.to_pandas(use_threads=False, ignore_metadata=True)
    labels = dict.fromkeys(frame.select_dtypes("category"), object)
    return (frame.astype(labels) if labels else frame).reindex(columns=columns, copy=False)
