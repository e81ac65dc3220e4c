"""The folder that holds the ledger and the runs: its layout, format version and lock."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock

from previsa.errors import SettingsError
from previsa.tasks.atomic import staged
from previsa.tasks.runs import Run

FORMAT = 1
MARKER = "workspace.json"


@dataclass(frozen=True)
class Workspace:
    root: Path

    @classmethod
    def open(cls, root: Path) -> "Workspace":
        if not (root / MARKER).exists():
            raise SettingsError(f"{root} is not a workspace. Start one with `previsa run FILE`.")
        stored = json.loads((root / MARKER).read_text())["format"]
        if stored > FORMAT:
            raise SettingsError(f"{root} has format {stored}, newer than this Previsa's {FORMAT}. Upgrade.")
        return cls(root.resolve())

    @classmethod
    def open_or_create(cls, root: Path) -> "Workspace":
        if not (root / MARKER).exists():
            for folder in ("inbox", "ledger", "runs"):
                (root / folder).mkdir(parents=True, exist_ok=True)
            with staged(root / MARKER) as draft:
                draft.write_text(json.dumps({"format": FORMAT}))
        return cls.open(root)

    @property
    def ledger(self) -> Path:
        return self.root / "ledger"

    def runs(self) -> list[Run]:
        return [Run(path) for path in sorted((self.root / "runs").glob("r*"))]

    def current(self) -> Run | None:
        link = self.root / "current"
        return Run(link.resolve()) if link.exists() else None

    def run(self, run_id: str | None = None) -> Run:
        """The named run, or the current one."""
        found = self.current() if run_id is None else next((r for r in self.runs() if r.id == run_id), None)
        if found is None:
            raise SettingsError(f"{self.root} has no run {run_id or 'yet'}. `previsa runs` lists them.")
        return found

    def next_run_path(self) -> Path:
        number = max((int(run.id[1:]) for run in self.runs()), default=0) + 1
        return self.root / "runs" / f"r{number:04d}"

    def make_current(self, run: Run) -> None:
        with staged(self.root / "current") as draft:
            draft.symlink_to(run.path.relative_to(self.root))


@contextmanager
def locked_workspace(root: Path) -> Iterator[Workspace]:
    workspace = Workspace.open_or_create(root)
    with FileLock(workspace.root / ".lock", is_singleton=True):
        yield workspace
