"""Decides when to ask for a run: when files have arrived, and again while work is left undone."""

from collections.abc import Callable
from pathlib import Path

from previsa.tasks.serving import inbox
from previsa.tasks.storage.workspace import PENDING_WORK, Workspace

FIRST_RETRY_SECONDS = 30
LONGEST_RETRY_SECONDS = 6 * 3600
# A file that never stops growing holds up the others for this many settling times.
_PATIENCE = 6


class Watcher:
    def __init__(self, workspace: Workspace, settle_seconds: float, is_idle: Callable[[], bool]) -> None:
        self._workspace, self._settle, self._is_idle = workspace, settle_seconds, is_idle
        self._first_seen: dict[tuple[Path, inbox.Stamp], float] = {}
        self._announced: set[tuple[Path, inbox.Stamp]] = set()
        self._retry_at: float | None = 0.0  # what an earlier process left is taken up at once
        self._pause: float = FIRST_RETRY_SECONDS

    def reason_to_run(self, now: float) -> str | None:
        """Call it often, with a monotonic time in seconds."""
        files = inbox.look(self._workspace).items()
        self._first_seen = {file: self._first_seen.get(file, now) for file in files}
        ages = {file: now - seen for file, seen in self._first_seen.items()}
        still = {file for file, age in ages.items() if age >= self._settle}
        arrived = {file for file in still if not inbox.is_being_written(file[0])}
        if new := arrived - self._announced:
            if len(still) < len(ages) and max(ages[file] for file in new) < _PATIENCE * self._settle:
                return None
            self._announced, self._pause = arrived, FIRST_RETRY_SECONDS
            self._retry_at = now + self._pause
            names = sorted(path.name for path, _ in new)
            return f"Arrived: {', '.join(names[:10])}{' and more' if len(names) > 10 else ''}"
        if not (
            arrived or inbox.taken(self._workspace) or any(map(self._workspace.is_pending, PENDING_WORK))
        ):
            self._retry_at, self._pause = None, FIRST_RETRY_SECONDS
            return None
        if self._retry_at is not None and now < self._retry_at:
            return None
        if self._retry_at is None or not self._is_idle():
            self._retry_at = now + FIRST_RETRY_SECONDS
            return None
        self._pause = min(4 * self._pause, LONGEST_RETRY_SECONDS)
        self._retry_at = now + self._pause
        return "Taking up unfinished work"
