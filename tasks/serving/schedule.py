"""Remembers when the schedule was last honoured, which Prefect forgets while it is down."""

import json
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from cronsim import CronSim

from previsa.settings import Settings
from previsa.tasks.storage.atomic import write_json
from previsa.tasks.storage.workspace import Workspace

_FILE = "schedule.json"


def note_tick(workspace: Workspace) -> None:
    write_json(workspace.root / _FILE, {"honoured": datetime.now(UTC).isoformat()})


def next_tick(settings: Settings, after: datetime) -> datetime:
    return next(CronSim(settings.cron, after.astimezone(ZoneInfo(settings.timezone))))


def missed_tick(workspace: Workspace, settings: Settings, now: datetime) -> datetime | None:
    """The first tick that came and found nothing running. None came before the first start."""
    if not (workspace.root / _FILE).exists():
        note_tick(workspace)
        return None
    honoured = json.loads((workspace.root / _FILE).read_text(encoding="utf-8"))["honoured"]
    tick = next_tick(settings, datetime.fromisoformat(honoured))
    return tick if tick <= now else None
