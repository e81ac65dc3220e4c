"""Warnings about single series: values that a person should look at before stock is bought on them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from previsa.models.panel import Panel
from previsa.models.panel.periods import DAILY
from previsa.tasks.reading.findings import EXAMPLES, Finding, few, quoted
from previsa.tasks.storage.ledger import Ledger
from previsa.tasks.storage.ledger.entries import load_id

_SPIKE_TIMES = 8  # the next highest value; a digit too many makes ten
_LEAST_SELLING = 6
_STEADY_PERIODS, _STEADY_UNITS = 6, 10


def find_oddities(before: Ledger, after: Ledger, unavailable: pd.DataFrame) -> Iterator[Finding]:
    """Only about periods that the new loads gave to."""
    sales, frequency = after.sales, after.frequency
    fresh = after.lineage[after.lineage["load"] > before.last_number].drop_duplicates(["unique_id", "ds"])

    def finding(check: str, rows: pd.DataFrame, summary: str) -> Finding:
        rows = rows.merge(fresh[["unique_id", "ds", "load", "line"]])
        examples = [
            f"{quoted(row.unique_id)} in {frequency.label(row.ds)}: "
            f"{row.y:.10g} (line {row.line} of {load_id(row.load)})"
            for row in rows[:EXAMPLES].itertuples()
        ]
        return Finding(check, "warning", len(rows), summary, examples)

    summary = f"returns exceed sales in a {frequency.noun}. It is stored as it is, and forecast from as zero."
    yield finding("net_returns", sales[sales["y"] < 0], summary)
    selling = sales[sales["y"] > 0].sort_values("y", ascending=False, kind="stable")
    by_series = selling.groupby("unique_id", observed=True)["y"]
    towering = (by_series.cumcount() == 0) & (selling["y"] > _SPIKE_TIMES * by_series.shift(-1).clip(lower=2))
    summary = f"sales are over {_SPIKE_TIMES} times the next highest of their series. Is it a typing error?"
    yield finding("spikes", selling[towering & (by_series.transform("size") >= _LEAST_SELLING)], summary)
    if frequency != DAILY:
        yield _stopped(before, after, unavailable)


def _stopped(before: Ledger, after: Ledger, unavailable: pd.DataFrame) -> Finding:
    """Steady sellers whose rows end before the others' do."""
    panel, frequency = Panel.from_frame(after.sales, after.frequency), after.frequency
    ends = after.sales.groupby("unique_id", observed=True)["ds"].max().reindex(panel.ids)
    columns = panel.periods.get_indexer(ends)[:, None] - np.arange(_STEADY_PERIODS)
    recent = np.take_along_axis(panel.values, columns.clip(0), axis=1)
    stopped = ends[(ends < panel.origin) & (columns[:, -1] >= 0) & (recent >= _STEADY_UNITS).all(axis=1)]
    stopped = stopped[~stopped.index.isin(unavailable["unique_id"][unavailable["ds"] == panel.origin])]
    if before.standing:
        stopped = stopped[stopped >= before.closed[1]]
    examples = few(f"{quoted(name)} after {frequency.label(end)}" for name, end in stopped.items())
    return Finding(
        "stopped",
        "warning",
        len(stopped),
        "steady sellers have no more rows, which was read as zero sales.",
        examples,
    )
