"""The track record on disk. Each forecast that was ever published is in one of three places.

- Until its period arrives, it stays in its run's `forecasts` file, which later runs link under `issued`.
- Then it is in `accuracy`, if it could be scored,
- and otherwise in `record.pending`.

`record.freshest` repeats the last forecast before each period, which is all that most readers want.
Formats 1 and 2 have `accuracy`, and all the others in `record.issued`.
"""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from previsa.errors import PrevisaError
from previsa.models.evaluation import track_record
from previsa.models.evaluation.track_record import BASELINE_COLUMNS, ISSUED_COLUMNS
from previsa.models.panel import Panel
from previsa.models.panel.long_table import LongTable, Span, id_ranges, joined, span_of, whole
from previsa.tasks.storage.output import Output, place_of
from previsa.tasks.storage.parquet import StoredTable, read_parquet, read_schema
from previsa.tasks.storage.parts import GrowingTables, part_name, periods_of, rows_in
from previsa.tasks.storage.runs import Run

PENDING, FRESHEST = "record.pending", "record.freshest"
# A part for each origin. `_ORIGINS` says which of its periods have yet to arrive: `first` to `last`.
_FORECASTS, _BASELINES, _ORIGINS = "issued.forecasts", "issued.baselines", "issued.origins"
_CELL = ["unique_id", "ds"]
_ORIGIN_COLUMNS = dict.fromkeys(["origin", "first", "last"], "datetime64[ns]")
_ISSUED_SCHEMA = pa.schema(
    {
        name: pa.string() if kind == "object" else pa.from_numpy_dtype(kind)
        for name, kind in ISSUED_COLUMNS.items()
    }
)
ROWS_AT_ONCE = 500_000


@dataclass(frozen=True)
class StoredRecord:
    """All that the runs up to one have published."""

    run: Run

    @cached_property
    def origins(self) -> pd.DataFrame:
        if self._is_old:
            return _no_origins()
        return read_parquet(self.run.table_path(_ORIGINS))

    @cached_property
    def pending(self) -> Path:
        return self.run.table_path("record.issued" if self._is_old else PENDING)

    @cached_property
    def arrived(self) -> list[Path]:
        """Where forecasts go from `issued`. Format 1, which has no mean, kept them all as pending."""
        is_first = "mean" not in read_schema(self.pending).names
        return [self.pending] if is_first else [self.run.table_path("accuracy"), self.pending]

    def freshest(self) -> LongTable:
        """For each series and period that was scored, the last forecast published before it."""
        if not self._is_old:
            return StoredTable(self.run.table_path(FRESHEST))
        latest = _with_mean(track_record.freshest(self.run.table("accuracy")))
        return LongTable(lambda: [latest])

    def made_at(self, origin: pd.Timestamp) -> list[StoredTable]:
        """The tables with an origin's forecasts for the periods after the run's own."""
        ahead = (self.run.frequency.shift(self.run.origin, 1), None)
        found = [StoredTable(self.pending).where(ds=ahead, origin=span_of(pd.DatetimeIndex([origin])))]
        for first in self.origins.loc[self.origins["origin"] == origin, "first"]:
            found.append(StoredTable(self._part(_FORECASTS, origin)).where(ds=(first, None)))
        return found

    def read(self, periods: pd.DatetimeIndex, ids: Span) -> pd.DataFrame:
        """Every forecast for `periods` of a range of series, wherever it is."""
        found = [
            _with_mean(whole(rows_in(path, periods).select(*ISSUED_COLUMNS).where(unique_id=ids)))
            for path in self.arrived
        ]
        rows = joined([track_record.nothing_issued(), *found, *self._issued(span_of(periods), ids)])
        wanted = rows["ds"].isin(periods)
        return rows if wanted.all() else rows[wanted]

    def due(self, panel: Panel) -> pd.DatetimeIndex:
        """The periods that arrive with `panel`."""
        firsts, lasts = (self.origins[name].to_numpy()[:, None] for name in ("first", "last"))
        known = panel.frequency.periods(
            start := min([panel.origin, *self.origins["first"]]),
            int(panel.frequency.distance(start, panel.origin)) + 1,
        )
        return known[((firsts <= known.to_numpy()) & (known.to_numpy() <= lasts)).any(axis=0)]

    def restated(self, panel: Panel) -> pd.DatetimeIndex:
        """The periods in which some forecast would now be settled otherwise."""
        actuals, found = track_record.Actuals(panel), []
        for rows in self.freshest().select("unique_id", "ds", "y"):
            found.append(rows["ds"][actuals.of(rows) != rows["y"]].unique())
        for rows in StoredTable(self.pending, ["unique_id", "ds", "origin"]):
            found.append(rows["ds"][~np.isnan(actuals.of(rows)) | (rows["origin"] >= panel.origin)].unique())
        return pd.DatetimeIndex(np.unique(np.concatenate(found)))

    def links_of(self, origins: pd.Series) -> dict[Path, Path]:
        return {
            place_of(name) / part_name(origin): self._part(name, origin).absolute()
            for name in (_FORECASTS, _BASELINES)
            for origin in origins
        }

    @cached_property
    def _is_old(self) -> bool:
        return self.run.table_path("record.issued").exists()

    def _part(self, name: str, origin: pd.Timestamp) -> Path:
        return self.run.path / place_of(name) / part_name(origin)

    def _issued(self, periods: Span, ids: Span) -> Iterator[pd.DataFrame]:
        tables, own = [], [name for name in ISSUED_COLUMNS if name not in BASELINE_COLUMNS]
        for origin, first, last in self.origins.itertuples(index=False):
            if first < periods[1] and last >= periods[0]:
                spans = {"ds": (max(first, periods[0]), periods[1]), "unique_id": ids}
                forecasts, baselines = (
                    pa.concat_tables(StoredTable(self._part(name, origin), columns, spans).in_arrow())
                    for name, columns in ((_FORECASTS, own), (_BASELINES, [*_CELL, *BASELINE_COLUMNS]))
                )
                if not all(
                    forecasts[name].cast(baselines[name].type).equals(baselines[name]) for name in _CELL
                ):
                    raise PrevisaError(
                        f"{self._part(_FORECASTS, origin)} no longer has the rows that were published.\n"
                        "It is also the `forecasts` table of an earlier run. Restore it from a copy."
                    )
                both = {name: (forecasts if name in own else baselines)[name] for name in ISSUED_COLUMNS}
                tables.append(pa.table(both).cast(_ISSUED_SCHEMA))
        if tables:
            yield pa.concat_tables(tables).to_pandas(use_threads=False)


def settle_record(
    record: StoredRecord | None, panel: Panel, horizon: int, tables: GrowingTables
) -> StoredTable:
    """Writes `accuracy` and the pending forecasts as of `panel`, and returns the freshest."""
    actuals = track_record.Actuals(panel)
    empty = dict.fromkeys(["accuracy", FRESHEST], track_record.nothing_scored())
    empty[PENDING] = track_record.nothing_issued()
    if record:
        for periods in _keep_what_stands(record, panel, tables, empty):
            with ExitStack() as stack:
                write = {name: stack.enter_context(tables.writer(name)) for name in empty}
                for _, ids in id_ranges(panel.ids, ROWS_AT_ONCE // (len(periods) * horizon)):
                    accuracy, pending = actuals.settle(record.read(periods, ids))
                    write["accuracy"](accuracy)
                    write[PENDING](pending)
                    write[FRESHEST](track_record.freshest(accuracy))
    return {name: tables.finish(name, frame) for name, frame in empty.items()}[FRESHEST]


def _keep_what_stands(
    record: StoredRecord, panel: Panel, tables: GrowingTables, empty: dict[str, pd.DataFrame]
) -> list[pd.DatetimeIndex]:
    """Returns the periods that are left to settle, in the sets that are best read together."""
    stored = pd.DatetimeIndex(np.unique(np.concatenate([periods_of(path) for path in record.arrived])))
    if not all(tables.can_keep(name, record.run.table_path(name), frame) for name, frame in empty.items()):
        return tables.passes(stored.union(record.due(panel)))
    changed = record.restated(panel).union(record.due(panel))
    for name in empty:
        tables.keep(name, record.run.table_path(name), stored.difference(changed))
    return [changed[[place]] for place in range(len(changed))]


def issue(
    record: StoredRecord | None, forecasts: pd.DataFrame, panel: Panel, tables: GrowingTables
) -> Output:
    """Adds a run's forecasts to the record. They replace any made from the same origin, or a later one."""
    periods, earlier = panel.future(len(forecasts) // len(panel.ids)), _no_origins()
    if record:
        earlier = record.origins[
            (record.origins["origin"] < panel.origin) & (record.origins["last"] > panel.origin)
        ]
    latest = pd.DataFrame({"origin": [panel.origin], "first": periods[0], "last": periods[-1]})
    origins = joined([earlier.assign(first=earlier["first"].clip(lower=periods[0])), latest])
    part = part_name(panel.origin)
    tables.add(_BASELINES, part, track_record.baselines(panel, len(periods)))
    links = (record.links_of(earlier["origin"]) if record else {}) | {
        place_of(_FORECASTS) / part: place_of("forecasts")
    }
    return Output({"forecasts": forecasts}, {_ORIGINS: origins.astype(_ORIGIN_COLUMNS)}, links=links)


def _no_origins() -> pd.DataFrame:
    return pd.DataFrame(columns=list(_ORIGIN_COLUMNS)).astype(_ORIGIN_COLUMNS)


def _with_mean(rows: pd.DataFrame) -> pd.DataFrame:
    return rows if "mean" in rows else rows.assign(mean=rows["forecast"])
