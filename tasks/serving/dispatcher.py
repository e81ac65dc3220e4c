"""The child of `previsa serve` that talks to Prefect: `... ADDRESSES_AS_JSON`.

It registers the deployment, watches the inbox, and starts each run in a process of its own, so that
nothing builds up over a year.
"""

import asyncio
import json
import os
import sys
import threading
import time
from uuid import UUID

import httpx
from prefect.client.orchestration import get_client
from prefect.runner import Runner

from previsa.console import log, show_log
from previsa.errors import PrevisaError
from previsa.settings import Settings, load_settings
from previsa.tasks.execution.prefect_session import check_prefect_api
from previsa.tasks.execution.recovery import mark_dead_runs
from previsa.tasks.execution.servers import Addresses
from previsa.tasks.serving import deployment
from previsa.tasks.serving.watcher import Watcher
from previsa.tasks.storage.workspace import Workspace

_QUERY_SECONDS = 3
_EXCUSE_SECONDS = 10


class _Runner(Runner):
    def handle_sigterm(self, *_: object, **__: object) -> None:
        """Prefect would mark the run as Cancelled, which here means that a person does not want it."""
        os._exit(0)  # the parent ends the run, and the next start finishes its work


def dispatch(addresses: Addresses, settings: Settings) -> None:
    """The parent holds the workspace's lock until `addresses` are announced, so no run is alive."""
    workspace = Workspace.open(settings.workspace)
    check_prefect_api()
    runner = _Runner(settings.project, _QUERY_SECONDS, prefetch_seconds=0, limit=1, pause_on_shutdown=False)
    with get_client(sync_client=True) as client:
        served = runner.add_deployment(deployment.describe(client, workspace, settings))
        assert isinstance(served, UUID)
        # On the user's own server, other runs of Previsa may be alive on other workspaces.
        mark_dead_runs(client, None if addresses.prefect_api else deployment.only(served))
        deployment.make_up_missed_ticks(client, served, workspace, settings)
    threading.Thread(target=_watch, args=(served, workspace, settings), daemon=True).start()
    addresses.announce(workspace)
    asyncio.run(runner.start())


def _watch(served: UUID, workspace: Workspace, settings: Settings) -> None:
    try:
        with get_client(sync_client=True) as client:
            watcher = Watcher(workspace, settings, lambda: deployment.standing(client, served))
            excuse_at = 0.0
            while True:
                try:
                    if reason := watcher.reason_to_run(time.monotonic()):
                        deployment.announce(reason, settings)
                    if time.monotonic() > excuse_at:
                        excuse_at = time.monotonic() + _EXCUSE_SECONDS
                        deployment.excuse_ticks(client, served, workspace, settings)
                except (httpx.HTTPError, OSError) as error:
                    log.warning("Cannot check for new work, and will try again: %s", error)
                    time.sleep(60)
                time.sleep(min(1, settings.settle_seconds / 2))
    except Exception:
        log.exception("The inbox is no longer watched.")
        os._exit(1)  # the parent starts a new dispatcher


if __name__ == "__main__":
    show_log()
    try:
        dispatch(Addresses(**json.loads(sys.argv[1])), load_settings())
    except PrevisaError as error:
        log.error("%s", error)
        sys.exit(error.exit_status)
