"""Checks that a workspace is whole, can be written, and has nothing waiting."""

import os
import shutil
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from previsa.console import counted, reason_of
from previsa.errors import PrevisaError, SettingsError
from previsa.settings import Settings
from previsa.tasks.diagnosis.doubt import Doubt
from previsa.tasks.storage.databases import open_to_look
from previsa.tasks.storage.ledger import read_ledger
from previsa.tasks.storage.parquet import read_parquet_in_chunks, read_schema
from previsa.tasks.storage.runs import Run
from previsa.tasks.storage.workspace import FORMAT, MARKER, PENDING_WORK, Workspace, refuse_foreign_folder

_UNDONE = {
    "run": "A run is due, or was cancelled, or waits for approval in Prefect.",
    "mlflow": "MLflow's log lacks a run. The next run makes it up.",
    "registry": "MLflow's registered model lacks a run. The next run makes it up.",
    "sql": "The SQL tables are behind the current run. The next run writes them.",
}
_ROWS_AT_ONCE = 100_000


def existing_workspace(settings: Settings) -> Workspace | None:
    return Workspace.open(settings.workspace) if os.path.lexists(settings.workspace / MARKER) else None


def check_workspace(settings: Settings) -> Iterator[str]:
    root, workspace = settings.workspace.absolute(), existing_workspace(settings)
    nearest = next(folder for folder in (root, *root.parents) if folder.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise SettingsError(f"Cannot write in {nearest}. Grant this user that, or name another --workspace.")
    if workspace is None:
        refuse_foreign_folder(root)
        yield f"The first run will make {root}."
        return
    current, runs = workspace.current(), workspace.runs()
    _check_ledger(workspace)
    for run in runs:
        _check_run(run, thoroughly=run == current)
    yield f"{root} is whole: {counted(len(runs), 'run')}, current: {current.id if current else 'none'}."
    if workspace.format < FORMAT:
        yield f"The next run migrates it from format {workspace.format} to {FORMAT}."
    yield from (Doubt(_UNDONE[work]) for work in PENDING_WORK if workspace.is_pending(work))
    if refused := list(root.glob("quarantine/*/*.reason.txt")):
        yield Doubt(
            f"{counted(len(refused), 'refused file')} in {root / 'quarantine'}, each with its reason."
        )
    size = _added_by(current, runs) if current else 0
    if (free := shutil.disk_usage(root).free) < 3 * size:  # the run, its batches, and MLflow's copy
        raise PrevisaError(f"The disk has {free / 1e6:,.0f} MB free, and a run stores {size / 1e6:,.0f} MB.")


def _added_by(run: Run, runs: list[Run]) -> int:
    """Bytes, without the files that it shares with the run before it."""
    files = [
        {(about := path.stat()).st_ino: about.st_size for path in one.path.rglob("*")}
        for one in runs[: runs.index(run) + 1][-2:]
    ]
    return sum(size for inode, size in files[-1].items() if len(files) == 1 or inode not in files[0])


def check_database(path: Path) -> None:
    try:
        with open_to_look(path) as database:
            (verdict,) = database.execute("PRAGMA quick_check(1)").fetchone()
    except sqlite3.DatabaseError as error:
        # A transaction that a kill left open is undone by the next writer.
        verdict = "ok" if error.sqlite_errorname.startswith("SQLITE_READONLY") else str(error)
    if verdict != "ok":
        raise PrevisaError(
            f"{path} is damaged: {verdict.splitlines()[-1]}.\n"
            "Restore it, or move it away to start a new one. It holds no results."
        )


def _check_ledger(workspace: Workspace) -> None:
    for path in sorted(workspace.ledger.glob("[!.]*/*.parquet")):
        _check_file(path, True, "Restore it from a copy.")
    read_ledger(workspace.ledger)


def _check_run(run: Run, thoroughly: bool) -> None:
    advice = (
        f"Restore it from a copy, or {'`previsa rollback` to another' if thoroughly else 'delete that'} run."
    )
    try:
        listed = run.manifest.get("tables", ["forecasts"])
    except (OSError, ValueError) as error:
        raise PrevisaError(f"Cannot read {run.path / 'run.json'}: {reason_of(error)}\n{advice}") from None
    tables = map(run.table_path, [*listed, *run.manifest.get("parts", [])])
    for path in sorted({*run.path.rglob("*.parquet"), *tables}):
        if not path.is_dir():
            _check_file(path, thoroughly, advice)


def _check_file(path: Path, thoroughly: bool, advice: str) -> None:
    """Reading only the footer finds a file that was cut short, and takes no time."""
    try:
        read_schema(path)
        for _ in read_parquet_in_chunks(path, _ROWS_AT_ONCE) if thoroughly else ():
            pass
    except (OSError, ValueError) as error:
        raise PrevisaError(f"{path} is missing or damaged: {reason_of(error)}\n{advice}") from None
