"""Warnings about single series: values that a person should look at before stock is bought on them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from previsa.models.panel.arrays import windows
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
    values = sales.to_numpy()

    def finding(check: str, series: np.ndarray, periods: np.ndarray, summary: str) -> Finding:
        if not len(series):
            return Finding(check, "warning", 0, summary)
        rows = pd.DataFrame(
            {"unique_id": sales.index[series], "ds": sales.columns[periods], "y": values[series, periods]}
        )
        rows = rows.merge(_first_lines(after, rows, before.last_number))
        examples = [
            f"{quoted(row.unique_id)} in {frequency.label(row.ds)}: "
            f"{row.y:.10g} (line {row.line} of {load_id(row.load)})"
            for row in rows[:EXAMPLES].itertuples()
        ]
        return Finding(check, "warning", len(rows), summary, examples)

    summary = f"returns exceed sales in a {frequency.noun}. It is stored as it is, and forecast from as zero."
    series, periods = np.nonzero(values < 0)
    yield finding("net_returns", series, periods, summary)
    summary = f"sales are over {_SPIKE_TIMES} times the next highest of their series. Is it a typing error?"
    yield finding("spikes", *_spikes(values), summary)
    if frequency != DAILY:
        yield _stopped(before, after, unavailable)


def _first_lines(ledger: Ledger, cells: pd.DataFrame, after_load: int) -> pd.DataFrame:
    """unique_id, ds, load, line: where the later loads first give to each of `cells`, if they do."""
    wanted, found = cells[["unique_id", "ds"]], []
    for lineage in ledger.lineage_of(cells["unique_id"], after_load):
        found.append(lineage.drop_duplicates(["unique_id", "ds"]).drop(columns="y").merge(wanted))
    return pd.concat(found)


def _spikes(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Their rows and columns, the highest first."""
    selling = np.where(values > 0, values, 0)
    enough = np.count_nonzero(selling, axis=1) >= _LEAST_SELLING
    highest, columns = selling.max(axis=1), selling.argmax(axis=1)
    selling[np.arange(len(selling)), columns] = 0
    rows = np.flatnonzero(enough & (highest > _SPIKE_TIMES * selling.max(axis=1).clip(min=2)))
    rows = rows[np.argsort(-highest[rows], kind="stable")]
    return rows, columns[rows]


def _stopped(before: Ledger, after: Ledger, unavailable: pd.DataFrame) -> Finding:
    """Steady sellers whose rows end before the others' do."""
    sales, frequency, origin = after.sales, after.frequency, after.closed_periods[-1]
    last = sales.shape[1] - 1 - sales.notna().to_numpy()[:, ::-1].argmax(axis=1)
    ends = pd.Series(sales.columns[last], sales.index)
    recent = windows(sales.to_numpy(), np.arange(len(sales)), last + 1, _STEADY_PERIODS)
    stopped = ends[(ends < origin) & (recent >= _STEADY_UNITS).all(axis=1)]
    stopped = stopped[~stopped.index.isin(unavailable["unique_id"][unavailable["ds"] == origin])]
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
