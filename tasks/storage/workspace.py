"""The folder that holds the ledger and the runs: its layout, format version and lock."""

import errno
import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, get_args
from uuid import uuid4

from filelock import FileLock, Timeout

from previsa.console import log
from previsa.errors import PrevisaError, SettingsError, suggest
from previsa.platforms import refuse_windows
from previsa.tasks.storage.atomic import discard, staged, sweep_drafts, write_json
from previsa.tasks.storage.databases import LibraryDatabase
from previsa.tasks.storage.runs import Run

FORMAT = 3
MARKER = "workspace.json"
# Previsa replaces or deletes what bears these names, so it adopts no folder that has them already.
_OWN_NAMES = ("ledger", "runs", "current", "report.html", "checkpoints", "prefect", "owed", "mlflow.db")

# Work that was begun and must be finished, whatever happens to the process. It is noted in `owed/`.
PendingWork = Literal["run", "mlflow", "registry", "sql"]
PENDING_WORK: tuple[PendingWork, ...] = get_args(PendingWork)


@dataclass(frozen=True)
class Workspace:
    """Replacing the `current` link publishes a run. The marker file repeats it, for copies without links."""

    root: Path

    @classmethod
    def open(cls, root: Path) -> "Workspace":
        if not os.path.lexists(root / MARKER):
            raise SettingsError(f"{root} is not a workspace. Start one with `previsa run FILE`.")
        workspace = cls(root.resolve())
        if workspace.format > FORMAT:
            raise SettingsError(
                f"{root} has format {workspace.format}, newer than this Previsa's {FORMAT}.\n"
                "Nothing was changed. Upgrade Previsa to open it."
            )
        return workspace

    @classmethod
    def open_or_create(cls, root: Path) -> "Workspace":
        refuse_windows()
        try:
            if not os.path.lexists(root / MARKER):
                _create(root)
        except OSError as error:
            raise SettingsError(
                f"Cannot make the workspace {root}: {error.strerror}. Name another with --workspace."
            ) from None
        return cls.open(root)

    @property
    def id(self) -> str:
        return self._marker().get("id", "")

    @property
    def format(self) -> int:
        return self._marker()["format"]

    @property
    def ledger(self) -> Path:
        return self.root / "ledger"

    @property
    def inbox(self) -> Path:
        return self.root / "inbox"

    @property
    def checkpoints(self) -> Path:
        return self.root / "checkpoints"

    @property
    def approval(self) -> Path:
        """Notes the last run that asked for approval."""
        return self.root / "owed" / "approval.json"

    @property
    def prefect_home(self) -> Path:
        return self.root / "prefect"

    @property
    def prefect_database(self) -> LibraryDatabase:
        return LibraryDatabase("prefect", self.prefect_home / "prefect.db", self.root / "backups")

    @property
    def mlflow_database(self) -> LibraryDatabase:
        return LibraryDatabase("mlflow", self.root / "mlflow.db", self.root / "backups")

    def runs(self) -> list[Run]:
        """The published runs, oldest first."""
        unpublished = self.next_run_path()
        paths = [path for path in (self.root / "runs").glob("r*") if re.fullmatch(r"r\d+", path.name)]
        return [Run(path) for path in sorted(paths, key=lambda p: _number(p.name)) if path != unpublished]

    def current_id(self) -> str | None:
        link = self.root / "current"
        return link.readlink().name if link.is_symlink() else self._marker().get("current")

    def current(self) -> Run | None:
        run_id = self.current_id()
        if run_id is None:
            return None
        if not (self.root / "runs" / run_id / "run.json").exists():
            raise PrevisaError(
                f"The current run, {run_id}, is missing from {self.root / 'runs'}.\n"
                "Restore it from a copy, or choose another with `previsa rollback ID`."
            )
        return Run(self.root / "runs" / run_id)

    def run(self, run_id: str | None = None) -> Run:
        """The named run, or the current one."""
        runs = {run.path.name: run for run in self.runs()}
        found = self.current() if run_id is None else runs.get(run_id)
        if found is None:
            hint = suggest(run_id, runs) if run_id else ""
            raise SettingsError(f"{self.root} has no run {run_id or 'yet'}.{hint} `previsa runs` lists them.")
        return found

    def next_run_path(self) -> Path:
        return self.root / "runs" / f"r{self._published() + 1:04d}"

    def make_current(self, run: Run) -> None:
        self._link("current", run.path.relative_to(self.root))
        self._follow_current()

    def mark_pending(self, work: PendingWork) -> None:
        write_json(self.root / "owed" / f"{work}.json", {"published": self._published()})

    def is_pending(self, work: PendingWork) -> bool:
        try:
            noted = json.loads((self.root / "owed" / f"{work}.json").read_text(encoding="utf-8"))
        except FileNotFoundError:
            return False
        # Publishing clears a pending run in the same atomic step, so a kill just after it repeats nothing.
        return work != "run" or noted["published"] == self._published()

    def clear_pending(self, work: PendingWork) -> None:
        (self.root / "owed" / f"{work}.json").unlink(missing_ok=True)

    def migrate(self) -> None:
        """Needs the lock, and comes before any other write.

        The loads and runs of earlier formats are read as they are. So one atomic write migrates: the number,
        which keeps out a release that would pass over newer files, or misread a table in parts.
        """
        if (stored := Workspace.open(self.root).format) < FORMAT:
            write_json(self.root / MARKER, self._marker() | {"format": FORMAT})
            log.info("The workspace went from format %s to %s. Earlier releases refuse it.", stored, FORMAT)

    def repair(self) -> None:
        """Clears up after a killed run, and restores what a copy lost. Needs the lock."""
        for name in ("inbox", "ledger", "runs", "owed"):
            (self.root / name).mkdir(exist_ok=True)
        for name in (".", "ledger", "runs", "owed", "prefect", "checkpoints", "backups"):
            sweep_drafts(self.root / name)
        discard(self.next_run_path())
        if run_id := self.current_id():
            self._link("current", Path("runs", run_id))
            self._follow_current()

    def _follow_current(self) -> None:
        marker = self._marker()
        updated = marker | {"current": self.current_id(), "published": self._published()}
        if updated != marker:
            write_json(self.root / MARKER, updated)
        if (self.root / "current" / "report.html").exists():
            self._link("report.html", Path("current", "report.html"))

    def _link(self, name: str, target: Path) -> None:
        link = self.root / name
        if link.is_symlink() and link.readlink() == target:
            return
        if not link.is_symlink():
            discard(link)
        with staged(link) as draft:
            draft.symlink_to(target)

    def _published(self) -> int:
        """How many runs were ever published."""
        return max(self._marker().get("published", 0), _number(self.current_id() or "r0"))

    def _marker(self) -> dict[str, Any]:
        path = self.root / MARKER
        try:
            marker = json.loads(path.read_text(encoding="utf-8"))
        except (OSError, ValueError) as error:
            raise SettingsError(f"Cannot read {path}: {error}. Restore it from a copy.") from None
        if not isinstance(marker, dict) or not isinstance(marker.get("format"), int):
            raise SettingsError(f"{path} names no Previsa format. Restore it, or name another --workspace.")
        return marker


def _number(run_id: str) -> int:
    return int(run_id[1:])


def refuse_foreign_folder(root: Path) -> None:
    taken = [name for name in _OWN_NAMES if os.path.lexists(root / name)]
    if taken and not (root / MARKER).exists():
        raise SettingsError(
            f"{root} has no {MARKER}, yet holds {', '.join(taken)}, which Previsa would overwrite.\n"
            f"Name another folder with --workspace, or restore {MARKER} from a copy."
        )


def _create(root: Path) -> None:
    refuse_foreign_folder(root)
    root.mkdir(parents=True, exist_ok=True)
    with _lock(root):
        if not (root / MARKER).exists():
            write_json(root / MARKER, {"format": FORMAT, "id": uuid4().hex, "current": None, "published": 0})


def _is_full_disk(error: BaseException | None) -> bool:
    """Also where a library has wrapped it in an error of its own."""
    if error is None or isinstance(error, PrevisaError):
        return False
    return getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT) or _is_full_disk(error.__context__)


def _lock(root: Path) -> FileLock:
    # The kernel frees this lock when its holder dies. One thread may take it again.
    return FileLock(root.resolve() / ".lock", is_singleton=True)


@contextmanager
def locked_workspace(root: Path) -> Iterator[Workspace]:
    workspace = Workspace.open_or_create(root)
    lock = _lock(root)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        log.info("Waiting for another run on %s to end", root)
        lock.acquire()
    except OSError as error:
        raise SettingsError(f"Cannot write in the workspace {root}: {error.strerror}.") from None
    try:
        if lock.lock_counter == 1:
            workspace.migrate()
            workspace.repair()
        yield workspace
    except Exception as error:
        if not _is_full_disk(error):
            raise
        raise PrevisaError(
            f"The disk of {root} is full. What was published is intact.\nFree some space and run again."
        ) from None
    finally:
        lock.release()
