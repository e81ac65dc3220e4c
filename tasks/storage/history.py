"""The sales history that a run works on."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from previsa.console import counted, log
from previsa.models.panel import Panel
from previsa.models.panel.driver_arrays import (
    build_availability,
    build_drivers,
    share_in_chunks,
    with_availability,
)
from previsa.models.panel.long_table import LongTable
from previsa.models.panel.periods import DAILY, period_starts
from previsa.models.panel.series_ranges import series_ranges
from previsa.tasks.storage.ledger import Ledger
from previsa.tasks.storage.ledger.entries import DriverEntry, Entry, load_id
from previsa.tasks.storage.output import Output

_VALIDATION_COLUMNS = ["load", "source", "check", "severity", "count", "summary", "examples"]


@dataclass(frozen=True)
class History:
    panel: Panel  # closed periods only, and never negative
    # One row a series, in the panel's order: unique_id, then the key and attribute columns, as text.
    attributes: pd.DataFrame
    keys: list[str]
    output: Output  # the long tables `sales` and `lineage`, the loads, and what validation found
    # The ids of the `sales` table. They stay when the panel is replaced by one with new products.
    sold: Sequence[str] = ()

    def __post_init__(self) -> None:
        if not len(self.sold):
            object.__setattr__(self, "sold", self.panel.ids)

    @property
    def fingerprint(self) -> str:
        panel, digest = self.panel, hashlib.sha256()
        for _, part in _ranges(panel):
            digest.update(pd.util.hash_pandas_object(part.to_frame(), index=False).to_numpy().tobytes())
        available = [] if panel.available is None else [panel.available]
        for values in (*available, *(driver.values for driver in panel.drivers)):
            for rows in _row_ranges(values):
                digest.update(np.nan_to_num(values[rows], nan=-np.inf).tobytes())
        return digest.hexdigest()

    def with_keys(self, table: pd.DataFrame) -> pd.DataFrame:
        """Where several columns make the key, adds each as a column of its own."""
        keys = [key for key in self.keys if key not in table] if len(self.keys) > 1 else []
        if not keys or "unique_id" not in table:
            return table
        ids = table["unique_id"].to_numpy(object)
        rows, keyed = self._ids.get_indexer(ids), table.copy(deep=False)
        keyed.index, keyed["unique_id"] = pd.RangeIndex(len(table)), ids
        for key in keys:
            keyed[key] = pd.api.extensions.take(self.attributes[key].to_numpy(), rows, allow_fill=True)
        return keyed

    @cached_property
    def _ids(self) -> pd.Index:
        return pd.Index(self.attributes["unique_id"])


def history_of(ledger: Ledger, reported_loads: int = 0, horizon: int = 0) -> History:
    """Carries what was found about the loads after the first `reported_loads`, or else about the latest."""
    panel = _panel(ledger)
    panel = replace(panel, drivers=build_drivers(panel, ledger.drivers.tables, ledger.named.drivers, horizon))
    attributes = ledger.attributes.set_index("unique_id").reindex(pd.Index(panel.ids, name="unique_id"))
    entries: list[Entry | DriverEntry] = [
        *([entry for entry in ledger.standing if entry.number > reported_loads] or ledger.standing[-1:]),
        *(entry for entry in ledger.driver_entries if entry.number > reported_loads),
    ]
    warnings = [f"{e.source}: {found.brief}" for e in entries for found in e.findings if found.count]
    # A net return is forecast from as zero, and published as it is.
    returns = csr_array(np.where(panel.values < 0, panel.values, 0))
    np.maximum(panel.values, 0, out=panel.values)
    tables = {"validation": _validation_table(entries), "loads": loads_table(ledger)}
    long_tables = {
        "sales": LongTable(partial(_sales_table, panel, returns)),
        "lineage": LongTable(partial(map, _as_published, ledger.lineage)),
    }
    metrics = {"loads": float(len(ledger.standing)), "validation_warnings": float(len(warnings))}
    warnings = _held_back(ledger) + _without_values(ledger) + warnings
    return History(
        panel,
        attributes.reset_index(),
        [key for key in ledger.habits.keys if key in attributes]
        if len(ledger.habits.keys) > 1
        else ledger.habits.keys,
        Output(tables, metrics=metrics, warnings=warnings, long_tables=long_tables),
    )


def log_history(history: History) -> None:
    panel = history.panel
    first, last = (panel.frequency.label(period) for period in (panel.periods[0], panel.origin))
    log.info(
        "Sales: %s, %s, %s to %s",
        counted(len(panel.ids), "series", "series"),
        panel.frequency.name,
        first,
        last,
    )


def _row_ranges(values: np.ndarray) -> list[slice]:
    return series_ranges(np.full(len(values), values.shape[1]))


def _ranges(panel: Panel) -> Iterator[tuple[slice, Panel]]:
    """Of the sales alone."""
    for rows in _row_ranges(panel.values):
        yield rows, Panel(panel.ids[rows], panel.periods, panel.values[rows], panel.frequency)


def _sales_table(panel: Panel, returns: csr_array) -> Iterator[pd.DataFrame]:
    for rows, part in _ranges(panel):
        yield replace(part, values=part.values + returns[rows].toarray()).to_frame()


def _as_published(lineage: pd.DataFrame) -> pd.DataFrame:
    names = {number: load_id(number) for number in lineage["load"].unique()}
    return lineage.astype({"unique_id": object}).assign(load=lineage["load"].map(names))


def _panel(ledger: Ledger) -> Panel:
    """Up to the last closed period, though nothing may have been sold in it."""
    sales = ledger.sales
    panel = Panel.from_matrix(sales.index.to_numpy(), sales.columns, sales.to_numpy(), ledger.frequency)
    attributes = ledger.attributes.set_index("unique_id").reindex(panel.ids).fillna("")
    panel = replace(panel, attributes={name: labels.to_numpy(object) for name, labels in attributes.items()})
    named, shares = ledger.named, []
    if named.available and any(named.available in table.columns for table in ledger.drivers.tables):
        shares.append(build_availability(panel, ledger.drivers.tables, named.available))
    if named.missing_rows == "unknown":
        # Invoices have no line for a day without a sale, so only daily totals show a missing day.
        by_day = all(entry.grain == DAILY.name and not entry.itemised for entry in ledger.standing)
        days = (
            (rows["unique_id"], period_starts(rows["date"], ledger.frequency, ledger.weekday), 1)
            for rows in ledger.rows
        )
        shares.append(share_in_chunks(panel, days) if by_day else sales.notna().to_numpy(np.float32))
    return with_availability(panel, shares)


def unavailable(ledger: Ledger) -> pd.DataFrame:
    """unique_id, ds, available: the closed periods in which an item could not be sold throughout."""
    told = ledger.named.available or ledger.named.missing_rows == "unknown"
    if not told or ledger.closed_periods.empty or (panel := _panel(ledger)).available is None:
        empty = pd.DataFrame(columns=["unique_id", "ds", "available"])
        return empty.astype({"ds": "datetime64[ns]", "available": float})
    rows, columns = np.nonzero(panel.available < 1)
    return pd.DataFrame(
        {
            "unique_id": panel.ids[rows],
            "ds": panel.periods[columns],
            "available": panel.available[rows, columns],
        }
    )


def loads_table(ledger: Ledger) -> pd.DataFrame:
    shown = ["source", "rows", "series", "first", "last", "grain", "fingerprint"]
    standing = {entry.number for entry in ledger.standing} | {entry.number for entry in ledger.driver_entries}
    drivers = {entry.number: ", ".join(entry.columns) for entry in ledger.drivers.entries}
    rows = [
        {"load": entry.id}
        | {name: getattr(entry, name, "") for name in shown}
        | {"withdrawn": entry.number not in standing, "drivers": drivers.get(entry.number, "")}
        for entry in ledger.loads
    ]
    table = pd.DataFrame(rows, columns=["load", *shown, "withdrawn", "drivers"])
    return table.astype({"first": "datetime64[ns]", "last": "datetime64[ns]"})


def _validation_table(entries: list[Entry | DriverEntry]) -> pd.DataFrame:
    rows = [
        asdict(found if found.count else replace(found, summary=""))
        | {"load": entry.id, "source": entry.source, "examples": "\n".join(found.examples)}
        for entry in entries
        for found in entry.findings
    ]
    return pd.DataFrame(rows, columns=_VALIDATION_COLUMNS)


def _without_values(ledger: Ledger) -> list[str]:
    stored = {name for entry in ledger.driver_entries for name in entry.columns}
    return [
        f'No load has values for "{name}", so it was not used. Give them with --driver-file, or in the sales.'
        for name in ledger.named.columns
        if name not in stored
    ]


def _held_back(ledger: Ledger) -> list[str]:
    frequency, last = ledger.frequency, ledger.closed[1]
    if ledger.periods[-1] <= last:
        return []
    return [
        f"{frequency.label(frequency.shift(last, 1))} is held back as still in progress: its sales reach "
        f"{max(ledger.last_day, ledger.dates[-1]):%Y-%m-%d}. A later load completes it. "
        "If it is complete, load it again with --through "
        f"{frequency.shift(last, 2) - pd.Timedelta(days=1):%Y-%m-%d}."
    ]
