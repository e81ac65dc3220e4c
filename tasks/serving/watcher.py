"""Asks for a run when files have arrived or work is left undone, if Prefect's states allow one."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from previsa.settings import Settings
from previsa.tasks.serving import inbox
from previsa.tasks.storage.workspace import PENDING_WORK, Workspace

FIRST_RETRY_SECONDS = 30
LONGEST_RETRY_SECONDS = 6 * 3600
_ASK_SECONDS = 3
# A file that never stops growing holds up the others for this many settling times.
_PATIENCE = 6

File = tuple[Path, inbox.Stamp]


@dataclass(frozen=True)
class Standing:
    """What Prefect says of the deployment."""

    free: bool  # it is switched on, and no run is due or under way
    # When the latest run was cancelled, or began to wait for a person. Only a later file starts another.
    halted_at: float | None = None


class Watcher:
    def __init__(self, workspace: Workspace, settings: Settings, standing: Callable[[], Standing]) -> None:
        self._workspace, self._settings, self._standing = workspace, settings, standing
        self._first_seen: dict[File, float] = {}
        self._announced: set[File] = set()
        self._ask_at = 0.0
        self._retry_at: float | None = 0.0  # what an earlier process left is taken up at once
        self._pause: float = FIRST_RETRY_SECONDS

    def reason_to_run(self, now: float) -> str | None:
        """Call it often, with a monotonic time in seconds."""
        arrived, more_coming = self._look(now)
        if new := arrived - self._announced:
            return None if more_coming else self._for_new_files(new, arrived, now)
        if arrived or inbox.taken(self._workspace) or any(map(self._workspace.is_pending, PENDING_WORK)):
            return self._for_unfinished_work(now)
        self._retry_at, self._pause = None, FIRST_RETRY_SECONDS
        return None

    def _look(self, now: float) -> tuple[set[File], bool]:
        """The files that have arrived, and whether others are worth waiting for."""
        settle, marker = self._settings.settle_seconds, self._settings.inbox_marker
        files = inbox.look(self._workspace, marker).items()
        self._first_seen = {file: self._first_seen.get(file, now) for file in files}
        ages = {file: now - seen for file, seen in self._first_seen.items()}
        still = {file for file, age in ages.items() if age >= settle}
        arrived = {file for file in still if not inbox.is_being_written(file[0])}
        longest_wait = max((ages[file] for file in arrived - self._announced), default=0)
        return arrived, len(still) < len(ages) and longest_wait < _PATIENCE * settle

    def _for_new_files(self, new: set[File], arrived: set[File], now: float) -> str | None:
        if now < self._ask_at:
            return None
        self._ask_at, standing = now + _ASK_SECONDS, self._standing()
        if not standing.free:
            return None
        self._announced, self._pause = arrived, FIRST_RETRY_SECONDS
        self._retry_at = now + self._pause
        if standing.halted_at and all(stamp.changed_ns / 1e9 < standing.halted_at for _, stamp in new):
            return None
        names = sorted(path.name for path, _ in new)
        return f"Arrived: {', '.join(names[:10])}{' and more' if len(names) > 10 else ''}"

    def _for_unfinished_work(self, now: float) -> str | None:
        if self._retry_at is not None and now < self._retry_at:
            return None
        if self._retry_at is None or self._standing() != Standing(free=True):
            self._retry_at = now + FIRST_RETRY_SECONDS
            return None
        self._pause = min(4 * self._pause, LONGEST_RETRY_SECONDS)
        self._retry_at = now + self._pause
        return "Taking up unfinished work"
