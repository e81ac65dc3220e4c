"""`previsa serve` itself: starts the servers and the dispatcher, and starts them again if they die."""

import json
import os
import signal
import socket
import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import asdict
from datetime import UTC, datetime
from typing import NoReturn

from filelock import Timeout

from previsa.console import log
from previsa.errors import PrevisaError, SettingsError
from previsa.settings import Settings
from previsa.tasks.execution import servers
from previsa.tasks.execution.children import Child
from previsa.tasks.execution.loopback import is_loopback
from previsa.tasks.execution.prefect_profile import adopt_profile
from previsa.tasks.execution.prefect_session import own_prefect_api, passing_home, prepare_environment
from previsa.tasks.execution.preflight import check_before_starting
from previsa.tasks.outputs import mlflow_store
from previsa.tasks.serving.schedule import next_tick
from previsa.tasks.storage.workspace import Workspace, locked_workspace

_FIRST_PAUSE_SECONDS = 1
_LONGEST_PAUSE_SECONDS = 300


class _Stop(BaseException):
    """A signal asked for the end."""


def serve(settings: Settings, variables: Mapping[str, str]) -> None:
    """Returns on SIGTERM or Ctrl-C. With `variables`, `load_settings` gives a child the same `settings`."""
    adopt_profile(settings)
    login, own_api = servers.prefect_login(settings), own_prefect_api()
    if not (own_api or login or is_loopback(settings.host)):
        raise SettingsError(
            f"On {settings.host}, anyone who reaches the port could run code through Prefect.\n"
            "Set PREVISA_AUTH to user:password, or leave --host at 127.0.0.1."
        )
    check_before_starting(settings)
    with passing_home():
        next_tick(settings, datetime.now(UTC))
    with suppress(_Stop), ExitStack() as stack:
        for number in (signal.SIGTERM, signal.SIGINT):
            stack.callback(signal.signal, number, signal.signal(number, _stop))
        workspace = Workspace.open_or_create(settings.workspace)
        try:
            stack.enter_context(servers.serving_lock(workspace).acquire(timeout=3))
        except Timeout:
            raise SettingsError(f"`previsa serve` is already running on {workspace.root}.") from None
        prepare_environment(workspace)
        # Held throughout, so that nothing else takes the port while the server restarts.
        listener = None if own_api else servers.listen(settings.host, settings.port, "--port")
        if listener:
            stack.enter_context(listener)
        _keep_up(workspace, settings, variables, listener)
    log.info("Stopped")


def _stop(*_: object) -> NoReturn:
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, signal.SIG_IGN)
    raise _Stop


def _keep_up(
    workspace: Workspace, settings: Settings, variables: Mapping[str, str], listener: socket.socket | None
) -> NoReturn:
    """A first start that fails is an error. Later, nobody is there to read one, so it is tried again."""
    started, pause = False, _FIRST_PAUSE_SECONDS
    while True:
        since = time.monotonic()
        try:
            with ExitStack() as stack:
                vital, mlflow = _start(stack, workspace, settings, variables, listener)
                started = True
                trouble = f"{_wait_for_a_death(vital, mlflow).name} ended."
        except (PrevisaError, OSError) as error:
            if not started:
                raise
            trouble = str(error)
        lasted = time.monotonic() - since > _LONGEST_PAUSE_SECONDS
        pause = _FIRST_PAUSE_SECONDS if lasted else min(2 * pause, _LONGEST_PAUSE_SECONDS)
        log.warning("%s Starting again in %s s.", trouble, pause)
        time.sleep(pause)


def _start(
    stack: ExitStack,
    workspace: Workspace,
    settings: Settings,
    variables: Mapping[str, str],
    listener: socket.socket | None,
) -> tuple[list[Child], Child | None]:
    """Returns the children without which nothing runs, and MLflow's UI."""
    login, vital = servers.prefect_login(settings), []
    environment = os.environ | dict(variables) | {"PYTHONSAFEPATH": "1"}
    environment |= {"PREFECT_API_AUTH_STRING": login} if login else {}
    api = mlflow_ui = mlflow = None
    servers.Addresses.withdraw(workspace)
    with locked_workspace(workspace.root):
        if listener:
            log.info("Starting Prefect's server")
            api = environment["PREFECT_API_URL"] = f"{servers.address_of(listener)}/api"
            vital.append(stack.enter_context(servers.start_prefect(workspace, listener, login)))
        if not mlflow_store.own_tracking_uri():
            mlflow = stack.enter_context(mlflow_store.start_ui(workspace, settings.mlflow_port))
            mlflow_ui = f"http://{servers.LOOPBACK}:{settings.mlflow_port}"
        if api:
            servers.wait_for_prefect(vital[0], workspace, api)
        addresses = servers.Addresses(api, mlflow_ui)
        command = ["previsa.tasks.serving.dispatcher", json.dumps(asdict(addresses))]
        dispatcher = stack.enter_context(Child("The dispatcher", command, environment))
        stack.callback(servers.Addresses.withdraw, workspace)
        dispatcher.wait_until(lambda: servers.Addresses.read(workspace) is not None)
    log.info("Prefect: %s", api.removesuffix("/api") if api else own_prefect_api())
    log.info("MLflow: %s", mlflow_ui or mlflow_store.own_tracking_uri())
    log.info("Next scheduled run: %s", f"{next_tick(settings, datetime.now(UTC)):%Y-%m-%d %H:%M %Z}")
    log.info("Ready. Put sales files in %s", workspace.inbox)
    return [*vital, dispatcher], mlflow


def _wait_for_a_death(vital: list[Child], mlflow: Child | None) -> Child:
    """MLflow's UI is started again by itself, because no run needs it."""
    retry_at = 0.0
    while True:
        for child in vital:
            if not child.alive:
                return child
            child.trim_log()
        if mlflow and not mlflow.alive and time.monotonic() > retry_at:
            log.warning("%s ended, and is started again. Its log: %s", mlflow.name, mlflow.log)
            mlflow.restart()
            retry_at = time.monotonic() + _LONGEST_PAUSE_SECONDS
        if mlflow:
            mlflow.trim_log()
        time.sleep(1)


def check_health(settings: Settings) -> None:
    workspace = Workspace.open(settings.workspace)
    served = servers.served_at(workspace)
    if not served or (served.prefect_api and not servers.answers(f"{served.prefect_api}/health", 10)):
        raise PrevisaError(f"`previsa serve` is not up on {workspace.root}.")
