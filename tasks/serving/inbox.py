"""The inbox folder: which files have finished arriving, and where they go afterwards."""

import errno
import fcntl
import os
import shutil
import signal
import sys
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple
from uuid import uuid4

import psutil

from previsa.console import log
from previsa.tasks.storage.workspace import Workspace

_HIDDEN = (".", "~$")
_UNFINISHED = (".part", ".partial", ".filepart", ".tmp", ".crdownload", ".uploading")
_TAKEN = ".taken"


class Stamp(NamedTuple):
    """What changes while a file is written."""

    inode: int
    size: int
    modified_ns: int
    changed_ns: int  # also by a move into the inbox, and by its marker


def look(workspace: Workspace, marker: str | None = None) -> dict[Path, Stamp]:
    """The files in the inbox and its folders, except those whose name says that they are not ready.

    With `marker`, only those beside a file of their name plus that ending.
    """
    found = {}
    for folder, folders, names in os.walk(workspace.inbox):
        folders[:] = [name for name in folders if not name.startswith(_HIDDEN)]
        for name in names:
            path = Path(folder, name)
            if not name.startswith(_HIDDEN) and not name.lower().endswith(_UNFINISHED) and path.is_file():
                with suppress(FileNotFoundError):  # moved since it was listed, or without its marker
                    status = path.stat()
                    # A marker from before the file was written is left over from another upload.
                    written = min(status.st_mtime_ns, status.st_ctime_ns)
                    marked = Path(f"{path}{marker}").stat().st_ctime_ns if marker else written
                    if marked >= written:
                        changed = max(marked, status.st_ctime_ns)
                        found[path] = Stamp(status.st_ino, status.st_size, status.st_mtime_ns, changed)
    return found


def is_being_written(path: Path) -> bool | None:
    """None if it cannot be told.

    Linux refuses a read lease on a file that is open for writing, which gives a stalled upload away. But it
    answers only the file's owner, and only on a local disk.
    """
    if sys.platform != "linux":
        return None
    try:
        with path.open("rb") as file:
            # A writer that comes during the lease raises a signal, by default one that kills.
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except OSError as error:
        # Network file systems also refuse with EAGAIN, for any file.
        return True if error.errno == errno.EAGAIN and not _is_remote(path) else None
    return False


def _is_remote(path: Path) -> bool:
    mounts = [mount for mount in psutil.disk_partitions(all=True) if path.is_relative_to(mount.mountpoint)]
    nearest = max(mounts, key=lambda mount: len(mount.mountpoint), default=None)
    return nearest is not None and nearest.fstype.startswith(("nfs", "cifs", "smb"))


def take(paths: list[Path], workspace: Workspace, marker: str | None = None) -> None:
    """Moves files aside, so that a new file of the same name is not mistaken for one that was read."""
    for path in paths:
        folder = workspace.inbox / _TAKEN / f"{datetime.now(UTC):%Y-%m-%dT%H%M%S.%f}-{uuid4().hex[:4]}"
        folder.mkdir(parents=True)
        try:
            path.rename(folder / path.name)
        except (FileNotFoundError, PermissionError) as error:
            folder.rmdir()
            log.warning("Cannot take %s from the inbox: %s.", path, error.strerror)
            continue
        if marker:
            with suppress(FileNotFoundError, PermissionError):  # one that stays marks no later upload
                Path(f"{path}{marker}").unlink()


def taken(workspace: Workspace) -> list[Path]:
    """Files that a run took and has not yet archived or quarantined, oldest first."""
    return sorted((workspace.inbox / _TAKEN).glob("*/[!.]*"))


def count_attempt(path: Path) -> int:
    """How often reading a taken file was begun, this time included, since it last came to an end."""
    with (path.parent / ".attempts").open("ab") as tally:
        tally.write(b".")
        return tally.tell()


def forget_attempts(path: Path) -> None:
    (path.parent / ".attempts").unlink(missing_ok=True)


def archive(path: Path, workspace: Workspace) -> None:
    _move(path, workspace.root / "archive" / path.parent.name)


def quarantine(path: Path, reason: str, workspace: Workspace) -> Path:
    folder = workspace.root / "quarantine" / path.parent.name
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{path.name[:60]}.reason.txt").write_text(f"{reason}\n", encoding="utf-8", errors="replace")
    _move(path, folder)
    return folder


def _move(path: Path, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    shutil.move(path, folder / path.name)  # the inbox may be a mount of its own
    shutil.rmtree(path.parent)
