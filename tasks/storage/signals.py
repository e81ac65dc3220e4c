"""The `signals` table on disk."""

import numpy as np
import pandas as pd

from previsa.models.monitoring.watch import Watch
from previsa.models.panel.long_table import id_ranges, joined, whole
from previsa.tasks.storage.parts import GrowingTables, periods_of, rows_in
from previsa.tasks.storage.runs import Run

CELLS_AT_ONCE = 1_200_000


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
