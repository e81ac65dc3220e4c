"""Keeps MLflow's and Prefect's SQLite databases in step with the installed library, whatever interrupts it.

Neither library's migrations can be taken up again halfway. So they run on a copy, which then goes into the
database in one transaction.
"""

import json
import sqlite3
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from previsa.console import log, reason_of
from previsa.errors import PrevisaError
from previsa.tasks.storage.atomic import scratch_folder, staged, write_json

_BUSY_SECONDS = 60


@dataclass(frozen=True)
class LibraryDatabase:
    library: str  # as pip names it
    path: Path
    backups: Path

    def revision(self) -> str | None:
        return _revision(self.path)

    def is_up_to_date(self) -> bool:
        """Whether this version of the library has been seen to leave it as it is."""
        return self.path.exists() and self._noted() == self._state()

    def last_used_by(self) -> str | None:
        return self._noted().get("version")

    def note_up_to_date(self) -> None:
        if not self.is_up_to_date():
            write_json(self._note, self._state())

    def bring_up_to_date(self, migrate: Callable[[Path], None]) -> None:
        """`migrate` brings the database at a path, or a new one, to the library's newest schema."""
        if not self.path.exists():
            for leftover in self.path.parent.glob(f"{self.path.name}-*"):  # SQLite would replay these
                leftover.unlink()
            with staged(self.path) as draft:
                migrate(draft)
        elif not self.is_up_to_date():
            self._upgrade(migrate)
        self.note_up_to_date()

    def _upgrade(self, migrate: Callable[[Path], None]) -> None:
        before = self.revision()
        with scratch_folder(self.path.parent) as folder:
            _copy(self.path, trial := folder / self.path.name)
            try:
                migrate(trial)
            except Exception as error:  # a migration may raise anything
                raise PrevisaError(
                    f"{self.library} {version(self.library)} cannot migrate {self.path}, which is unchanged: "
                    f"{reason_of(error)}\nIf a later {self.library} wrote it, install that one again. "
                    "Otherwise restore the file, or move it away to start a new one."
                ) from error
            if _revision(trial) == before:
                return
            self.backups.mkdir(exist_ok=True)
            with staged(backup := self.backups / f"{self.path.stem}-{before}.db") as draft:
                _copy(self.path, draft)
            _copy(trial, self.path)
        log.info("Migrated %s to the installed %s. The old one is %s", self.path.name, self.library, backup)

    @property
    def _note(self) -> Path:
        return self.path.with_name(f".{self.path.stem}-schema.json")

    def _noted(self) -> dict[str, str | None]:
        return json.loads(self._note.read_bytes()) if self._note.exists() else {}

    def _state(self) -> dict[str, str | None]:
        return {"version": version(self.library), "revision": self.revision()}


def open_to_look(path: Path) -> closing[sqlite3.Connection]:
    """Leaves no file behind, as even a read-only connection does beside a database in WAL mode."""
    in_use = any(Path(f"{path}-{log_file}").exists() for log_file in ("wal", "journal"))
    address = f"{path.absolute().as_uri()}?{'mode=ro' if in_use else 'immutable=1'}"
    return closing(sqlite3.connect(address, uri=True, timeout=_BUSY_SECONDS))


def _open(path: Path) -> closing[sqlite3.Connection]:
    return closing(sqlite3.connect(path, timeout=_BUSY_SECONDS))


def _revision(path: Path) -> str | None:
    """Both libraries migrate with Alembic, which keeps the revision in this table."""
    try:
        with _open(path) as database:
            if not database.execute("SELECT 1 FROM sqlite_master WHERE name = 'alembic_version'").fetchone():
                return None
            return database.execute("SELECT max(version_num) FROM alembic_version").fetchone()[0]
    except sqlite3.DatabaseError as error:
        raise PrevisaError(
            f"Cannot read {path}: {error}.\nIf it is damaged, restore it, or move it away to start a new one."
        ) from error


def _copy(source: Path, target: Path) -> None:
    """SQLite's own copy is one transaction, and safe while other processes have either file open."""
    with _open(source) as origin, _open(target) as destination:
        origin.backup(destination)
