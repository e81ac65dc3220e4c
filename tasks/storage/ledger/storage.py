"""The ledger on disk: numbered folders that are written in one step and never changed.

A folder holds `record.json`, `L0001.sales.parquet` and `L0001.series.parquet` for each load of sales, and
`L0001.drivers.parquet` for each with driver values. The folder `standing-NNNNNN` only saves adding the loads
up again, and may be deleted.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd
from pydantic import BaseModel

from previsa.errors import PrevisaError, SettingsError, suggest
from previsa.models.panel import series_ranges
from previsa.models.panel.long_table import LongTable
from previsa.tasks.storage.atomic import discard, staged
from previsa.tasks.storage.ledger.book import Ledger
from previsa.tasks.storage.ledger.driver_book import DriverBook
from previsa.tasks.storage.ledger.entries import DriverEntry, DriverPosting, Entry, Named, Posting
from previsa.tasks.storage.ledger.posting import Draft
from previsa.tasks.storage.ledger.rows import Rows
from previsa.tasks.storage.parquet import read_parquet, read_parquet_in_chunks, write_parquet

# In the order of the ids. The folders of formats 1 and 2 lack it, so their loads are added up again.
_ROWS = "rows.parquet"


class Record(BaseModel):
    loads: list[Entry] = []
    withdraws: list[int] = []
    drivers: list[DriverEntry] = []
    named: Named | None = None


def read_ledger(root: Path) -> Ledger:
    folders = _folders(root)
    try:
        if [int(folder.name) for folder in folders] != list(range(1, len(folders) + 1)):
            raise ValueError("one of its numbered folders is missing")
        records = {
            folder: Record.model_validate_json((folder / "record.json").read_bytes()) for folder in folders
        }
        ledger = Ledger(
            entries=tuple(entry for record in records.values() for entry in record.loads),
            withdrawn=frozenset(n for record in records.values() for n in record.withdraws),
            drivers=DriverBook(tuple(entry for record in records.values() for entry in record.drivers)),
            named=next((record.named for record in reversed(records.values()) if record.named), Named()),
        )
        is_saved = (_standing(root) / _ROWS).exists()
        return _as_saved(ledger, _standing(root)) if is_saved else _added_up(ledger, records)
    except (FileNotFoundError, ValueError) as error:
        reason = str(error).splitlines()[0]
        raise PrevisaError(f"The ledger in {root} is damaged: {reason}.\nRestore it from a copy.") from None


def store_draft(root: Path, draft: Draft) -> None:
    """Stores all that is new in it, or nothing."""
    if draft.postings or draft.driver_postings or draft.ledger.named != draft.named_before:
        append_loads(root, draft.postings, draft.ledger, draft.driver_postings)


def append_loads(
    root: Path, postings: Sequence[Posting], after: Ledger, drivers: Sequence[DriverPosting] = ()
) -> None:
    """`after` is the ledger with them."""
    loads, values = [posting.entry for posting in postings], [posting.entry for posting in drivers]
    _append(root, Record(loads=loads, drivers=values, named=after.named), postings, drivers)
    with staged(_standing(root)) as draft:
        draft.mkdir()
        _write_rows(after.rows, draft / _ROWS)
        write_parquet(after.attributes, draft / "series.parquet")
        for posting in after.drivers.standing:
            write_parquet(posting.rows, draft / _drivers_file(posting.entry))
    for older in set(root.glob("standing-*")) - {_standing(root)}:
        discard(older)


def withdraw_load(root: Path, load: str) -> Entry | DriverEntry:
    """Takes a load back, so that what it replaced stands again."""
    ledger = read_ledger(root)
    entries = {entry.id: entry for entry in ledger.loads}
    if (entry := entries.get(load.upper())) is None:
        raise SettingsError(
            f'There is no load "{load}".{suggest(load, entries)} `previsa withdraw` lists them.'
        )
    if entry not in (*ledger.standing, *ledger.driver_entries):
        raise SettingsError(f"{entry.id} was withdrawn before. To have it back, load {entry.source} again.")
    _append(root, Record(withdraws=[entry.number]), [], [])
    return entry


def _as_saved(ledger: Ledger, saved: Path) -> Ledger:
    rows = Rows.from_sorted(read_parquet_in_chunks(saved / _ROWS, series_ranges.RANGE_ROWS))
    standing = [DriverPosting(e, read_parquet(saved / _drivers_file(e))) for e in ledger.driver_entries]
    drivers = replace(ledger.drivers, standing=tuple(standing))
    return replace(ledger, rows=rows, attributes=read_parquet(saved / "series.parquet"), drivers=drivers)


def _added_up(listed: Ledger, records: dict[Path, Record]) -> Ledger:
    ledger, drivers = Ledger(withdrawn=listed.withdrawn), DriverBook()
    standing = {entry.number for entry in listed.driver_entries}
    for folder, record in records.items():
        for entry in record.loads:
            if entry.number not in listed.withdrawn:
                ledger = ledger.post(_read_posting(folder, entry))[0]
        for values in record.drivers:
            if values.number in standing:
                drivers = drivers.post(DriverPosting(values, read_parquet(folder / _drivers_file(values))))
    drivers = replace(drivers, entries=listed.drivers.entries)
    return replace(listed, rows=ledger.rows, attributes=ledger.attributes, drivers=drivers)


def _append(
    root: Path, record: Record, postings: Sequence[Posting], drivers: Sequence[DriverPosting]
) -> None:
    with staged(root / f"{len(_folders(root)) + 1:06d}") as draft:
        draft.mkdir()
        for posting in postings:
            _write_rows(series_ranges.by_series(posting.sales), draft / f"{posting.entry.id}.sales.parquet")
            write_parquet(posting.attributes, draft / f"{posting.entry.id}.series.parquet")
        for values in drivers:
            write_parquet(values.rows, draft / _drivers_file(values.entry))
        (draft / "record.json").write_text(record.model_dump_json(indent=1, by_alias=True), encoding="utf-8")


def _write_rows(ranges: Iterable[pd.DataFrame], path: Path) -> None:
    """With the ids as text, since the ranges have different categories."""
    write_parquet(LongTable(lambda: (rows.astype({"unique_id": object}) for rows in ranges)), path)


def _read_posting(folder: Path, entry: Entry) -> Posting:
    sales, series = (read_parquet(folder / f"{entry.id}.{part}.parquet") for part in ("sales", "series"))
    # Earlier formats stored categories, which Parquet need not give back in order.
    sales["unique_id"] = sales["unique_id"].astype(object).astype("category")
    return Posting(entry, sales, series)


def _drivers_file(entry: DriverEntry) -> str:
    return f"{entry.id}.drivers.parquet"


def _folders(root: Path) -> list[Path]:
    return sorted(root.glob("[0-9]" * 6))


def _standing(root: Path) -> Path:
    return root / f"standing-{len(_folders(root)):06d}"
