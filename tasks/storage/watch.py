"""The signals and the expectations on disk."""

import numpy as np
import pandas as pd

from previsa.models.monitoring.errors import as_expected
from previsa.models.monitoring.watch import Watch
from previsa.models.panel.long_table import Span, id_ranges, joined, span_of, whole
from previsa.tasks.storage.parts import GrowingTables, periods_of, rows_in
from previsa.tasks.storage.runs import Run

EXPECTED = "monitor.expected"
CELLS_AT_ONCE = 1_200_000
ROWS_AT_ONCE = 1_000_000


def store_signals(watch: Watch, digests: pd.DataFrame, previous: Run | None, tables: GrowingTables) -> None:
    """`digests` are those of the watch. The signals before its start stand as `previous` has them."""
    empty, known = watch.signals(("", "")), watch.errors.periods
    reviewed, closed = known[known > watch.start.period], known[:0]
    if previous:
        earlier = previous.table_path("signals")
        closed = (stored := periods_of(earlier))[stored <= watch.start.period]
        if tables.can_keep("signals", earlier, empty):
            before = whole(previous.long_state("monitor")["digests"]).set_index("ds")["digest"]
            same = digests.set_index("ds")["digest"][reviewed] == before.reindex(reviewed)
            standing = np.logical_and.accumulate(same.to_numpy())
            tables.keep("signals", earlier, closed.union(reviewed[standing]))
            reviewed, closed = reviewed[~standing], closed[:0]
    ids = watch.errors.watched.ids[: watch.errors.watched.series]
    for periods in tables.passes(closed.union(reviewed)):
        old = periods.intersection(closed)
        with tables.writer("signals") as write:
            for _, span in id_ranges(ids, CELLS_AT_ONCE // max(len(known), len(periods))):
                signals = watch.signals(span, periods)
                if len(old):
                    kept = whole(rows_in(earlier, old).select(*empty).where(unique_id=span))
                    signals = joined([kept, signals])
                    signals = signals.take(
                        pd.factorize(signals["unique_id"], sort=True)[0].argsort(kind="stable")
                    )
                write(signals)
    tables.finish("signals", empty)


def store_expectations(latest: pd.DataFrame, kept: Span, previous: Run | None, tables: GrowingTables) -> None:
    """The `latest` follow those of `previous` for the periods in `kept`."""
    empty, carried = as_expected(latest[:0]), pd.DatetimeIndex([], dtype="datetime64[ns]")
    if previous:
        earlier = previous.table_path(EXPECTED)
        carried = (stored := periods_of(earlier))[(stored >= kept[0]) & (stored < kept[1])]
        if tables.can_keep(EXPECTED, earlier, empty):
            tables.keep(EXPECTED, earlier, carried)
            carried = carried[:0]
    for periods in tables.passes(carried.union(latest["ds"].unique())):
        old, (low, high) = periods.intersection(carried), span_of(periods)
        with tables.writer(EXPECTED) as write:
            for chunk in rows_in(earlier, old) if len(old) else ():
                write(as_expected(chunk))
            for start in range(0, len(latest), ROWS_AT_ONCE):
                chunk = latest[start : start + ROWS_AT_ONCE]
                write(as_expected(chunk[chunk["ds"].between(low, high, "left")]))
    tables.finish(EXPECTED, empty)
