"""The driver values in the ledger, and what each new load leaves of the earlier ones."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pandas as pd

from previsa.models.panel.driver_rows import DriverRows
from previsa.tasks.reading.driver_values import DriverLoad
from previsa.tasks.storage.ledger.entries import DriverEntry, DriverPosting


@dataclass(frozen=True)
class DriverBook:
    entries: tuple[DriverEntry, ...] = ()  # withdrawn ones too
    # Oldest first, without the rows that later ones say again: a daily export repeats the whole history.
    standing: tuple[DriverPosting, ...] = ()

    def post(self, new: DriverPosting) -> "DriverBook":
        kept = (replace(old, rows=old.rows[~_outdated(old, new)]) for old in self.standing)
        return DriverBook((*self.entries, new.entry), (*kept, new))

    @property
    def tables(self) -> list[DriverRows]:
        return [self.table(posting) for posting in self.standing if len(posting.rows)]

    def table(self, posting: DriverPosting) -> DriverRows:
        ends: dict[str, pd.Timestamp] = {}
        for later in (other.entry for other in self.standing if other.entry.replaces(posting.entry)):
            day = pd.Timestamp(later.replaces_from)
            ends |= {name: min(ends.get(name, day), day) for name in later.columns}
        return DriverRows(posting.rows, posting.entry.by, posting.entry.form, ends)


def driver_posting(
    load: DriverLoad, number: int, sales_through: pd.Timestamp, series: int, **more: Any
) -> DriverPosting:
    table = load.table
    entry = DriverEntry(
        number=number,
        source=load.name,
        loaded=datetime.now(UTC).replace(microsecond=0),
        sales_through=sales_through.date(),
        fingerprint=load.fingerprint,
        rows=len(table.rows),
        series=series,
        first=(table.rows["from"].min() if len(table.rows) else sales_through).date(),
        last=(table.rows["to"].max() if len(table.rows) else sales_through).date(),
        form=table.form,
        by=table.by,
        columns=table.columns,
        **more,
    )
    return DriverPosting(entry, table.rows)


def said_again(old: pd.DataFrame, new: pd.DataFrame, by: list[str]) -> np.ndarray:
    """Which `old` rows have a `new` one for the same series and days."""
    where = [*by, "from", "to"]
    found = old["from"].between(new["from"].min(), new["from"].max()).to_numpy()
    if found.any():
        near = new[new["from"].between(old["from"].min(), old["from"].max())]
        hashes = [pd.util.hash_pandas_object(rows[where], index=False) for rows in (old[found], near)]
        found[found] = hashes[0].isin(hashes[1])
    return found


def _outdated(old: DriverPosting, new: DriverPosting) -> np.ndarray:
    outdated = np.zeros(len(old.rows), bool)
    if not len(old.rows) or not set(old.entry.columns) <= set(new.entry.columns):
        return outdated
    if new.entry.replaces(old.entry):
        outdated |= old.rows["from"] >= pd.Timestamp(new.entry.replaces_from)
    if old.entry.form == new.entry.form == "sales":
        outdated |= said_again(old.rows, new.rows, old.entry.by)
    return outdated
