"""The ledger on disk: numbered folders that are written in one step and never changed.

A folder holds `record.json`, and `L0001.sales.parquet` and `L0001.series.parquet` for each load. The folder
`standing-NNNNNN` only saves adding the loads up again, and may be deleted.
"""

import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd
from pydantic import BaseModel

from previsa.errors import PrevisaError, SettingsError, suggest
from previsa.tasks.storage.atomic import staged
from previsa.tasks.storage.ledger.book import Ledger
from previsa.tasks.storage.ledger.entries import Entry, Posting


class Record(BaseModel):
    loads: list[Entry] = []
    withdraws: list[int] = []


def read_ledger(root: Path) -> Ledger:
    folders = _folders(root)
    try:
        if [int(folder.name) for folder in folders] != list(range(1, len(folders) + 1)):
            raise ValueError("one of its numbered folders is missing")
        records = {
            folder: Record.model_validate_json((folder / "record.json").read_bytes()) for folder in folders
        }
        entries = {
            entry.number: (folder, entry) for folder, record in records.items() for entry in record.loads
        }
        ledger = Ledger(withdrawn=frozenset(n for record in records.values() for n in record.withdraws))
        if (saved := _standing(root)).exists():
            sales, series = (pd.read_parquet(saved / f"{part}.parquet") for part in ("sales", "series"))
            ledger = replace(ledger, rows=sales.astype({"unique_id": "category"}), attributes=series)
        else:
            for folder, entry in entries.values():
                if entry.number not in ledger.withdrawn:
                    parts = (
                        pd.read_parquet(folder / f"{entry.id}.{part}.parquet") for part in ("sales", "series")
                    )
                    ledger = ledger.post(Posting(entry, *parts))[0]
    except (FileNotFoundError, ValueError) as error:
        reason = str(error).splitlines()[0]
        raise PrevisaError(f"The ledger in {root} is damaged: {reason}.\nRestore it from a copy.") from None
    return replace(ledger, entries=tuple(entry for _, entry in entries.values()))


def append_loads(root: Path, postings: Sequence[Posting], after: Ledger) -> None:
    """Stores all of `postings` or none. `after` is the ledger with them."""
    _append(root, Record(loads=[posting.entry for posting in postings]), postings)
    with staged(_standing(root)) as draft:
        draft.mkdir()
        _write(after.rows, draft / "sales.parquet")
        _write(after.attributes, draft / "series.parquet")
    for older in set(root.glob("standing-*")) - {_standing(root)}:
        shutil.rmtree(older)


def withdraw_load(root: Path, load: str) -> Entry:
    """Takes a load back, so that what it replaced stands again."""
    ledger = read_ledger(root)
    entries = {entry.id: entry for entry in ledger.entries}
    if (entry := entries.get(load.upper())) is None:
        raise SettingsError(
            f'There is no load "{load}".{suggest(load, entries)} `previsa withdraw` lists them.'
        )
    if entry.number in ledger.withdrawn:
        raise SettingsError(f"{entry.id} was withdrawn before. To have it back, load {entry.source} again.")
    _append(root, Record(withdraws=[entry.number]), [])
    return entry


def _append(root: Path, record: Record, postings: Sequence[Posting]) -> None:
    with staged(root / f"{len(_folders(root)) + 1:06d}") as draft:
        draft.mkdir()
        for posting in postings:
            _write(posting.sales, draft / f"{posting.entry.id}.sales.parquet")
            _write(posting.attributes, draft / f"{posting.entry.id}.series.parquet")
        (draft / "record.json").write_text(record.model_dump_json(indent=1, by_alias=True), encoding="utf-8")


def _folders(root: Path) -> list[Path]:
    return sorted(root.glob("[0-9]" * 6))


def _standing(root: Path) -> Path:
    return root / f"standing-{len(_folders(root)):06d}"


def _write(frame: pd.DataFrame, path: Path) -> None:
    frame.to_parquet(path, index=False, compression="zstd")
