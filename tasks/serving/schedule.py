"""The schedule as Prefect reads it, and when it was last honoured, which Prefect forgets while it is down."""

import asyncio
import json
from datetime import UTC, datetime, timedelta

from previsa.errors import SettingsError
from previsa.settings import Settings
from previsa.tasks.storage.atomic import write_json
from previsa.tasks.storage.workspace import Workspace

_FILE = "schedule.json"


def note_tick(workspace: Workspace) -> None:
    write_json(workspace.root / _FILE, {"honoured": datetime.now(UTC).isoformat()})


def next_tick(settings: Settings, after: datetime) -> datetime:
    """By the class that Prefect's scheduler uses, because no two dialects of cron agree."""
    from prefect.server.schemas.schedules import CronSchedule

    try:
        schedule = CronSchedule(cron=settings.cron, timezone=settings.timezone)
        (tick,) = asyncio.run(schedule.get_dates(1, start=after + timedelta(seconds=1)))
    except ValueError:
        raise SettingsError(
            f'The setting "cron" cannot be {settings.cron!r}: Prefect finds no time to run in it.\n'
            'It takes a name such as @monthly, or five fields: "0 6 3 * *" is 06:00 on the 3rd, '
            'and "0 6 L * *" on the last day.'
        ) from None
    return tick


def missed_tick(workspace: Workspace, settings: Settings, now: datetime) -> datetime | None:
    """The first tick that came and found nothing running. None came before the first start."""
    if not (workspace.root / _FILE).exists():
        note_tick(workspace)
        return None
    honoured = json.loads((workspace.root / _FILE).read_text(encoding="utf-8"))["honoured"]
    tick = next_tick(settings, datetime.fromisoformat(honoured))
    return tick if tick <= now else None
