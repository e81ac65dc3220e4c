"""Prefect for one command: the user's own server, or a temporary one inside the workspace."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from previsa.console import log
from previsa.settings import Settings
from previsa.tasks.telemetry import turn_off_telemetry
from previsa.tasks.workspace import locked_workspace


@contextmanager
def services(settings: Settings) -> Iterator[None]:
    """Enter this before Prefect is imported, which reads its settings once."""
    turn_off_telemetry()
    with locked_workspace(settings.workspace) as workspace:
        os.environ.setdefault("PREFECT_HOME", str(workspace.root / "prefect"))
        os.environ.setdefault("PREFECT_LOGGING_LEVEL", "CRITICAL")
        os.environ.setdefault("PREFECT_SERVER_EPHEMERAL_ENABLED", "true")
        os.environ.setdefault("PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS", "180")
        if not os.environ.get("PREFECT_API_URL"):
            log.info("Starting a temporary Prefect server")
        try:
            yield
        finally:
            from prefect.events.worker import EventsWorker

            EventsWorker.drain_all()
