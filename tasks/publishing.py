"""The step that makes a run visible, in one move."""

from datetime import UTC, datetime
from importlib.metadata import version

from previsa.settings import Settings
from previsa.tasks.atomic import staged
from previsa.tasks.history import History
from previsa.tasks.runs import Run
from previsa.tasks.step import Output, step
from previsa.tasks.workspace import Workspace


@step("Publish")
def publish(output: Output, history: History, workspace: Workspace, settings: Settings) -> Run:
    path, previous = workspace.next_run_path(), workspace.current()
    manifest = {
        "id": path.name,
        "previous": previous.id if previous else None,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "version": version("previsa"),
        "origin": f"{history.panel.origin:%Y-%m-%d}",
        "frequency": history.panel.frequency.name,
        "keys": history.keys,
        "fingerprint": history.fingerprint,
        "settings": settings.model_dump(mode="json"),
    }
    with staged(path) as draft:
        Run.write(draft, output, manifest)
    workspace.make_current(Run(path))
    return Run(path)
