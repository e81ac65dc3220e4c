"""Prefect for one command: the user's own server, that of `previsa serve`, or a temporary one."""

import os
import secrets
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from typing import Any

import httpx

from previsa.console import log
from previsa.errors import SettingsError
from previsa.redaction import redact
from previsa.settings import Settings
from previsa.tasks.execution import servers
from previsa.tasks.execution.garbage import collect_rarely, importing
from previsa.tasks.execution.prefect_profile import adopt_profile
from previsa.tasks.execution.preflight import check_before_starting
from previsa.tasks.execution.telemetry import turn_off_telemetry
from previsa.tasks.storage.workspace import Workspace, locked_workspace

_RECORD_SECONDS = 120
_temporary_apis: set[str] = set()


@contextmanager
def prefect_session(settings: Settings) -> Iterator[None]:
    """Enter this before Prefect is imported, which reads its settings once."""
    collect_rarely()
    check_before_starting(settings)
    adopt_profile(settings)
    with locked_workspace(settings.workspace) as workspace, ExitStack() as stack:
        prepare_environment(workspace)
        if url := own_prefect_api():
            stack.enter_context(connected(url, servers.prefect_login(settings)))
        elif (served := servers.served_at(workspace)) and served.prefect_api:
            log.info("Using the Prefect server of `previsa serve`")
            stack.enter_context(connected(served.prefect_api, servers.prefect_login(settings)))
        else:
            stack.enter_context(_temporary_server(workspace))
        yield


def prepare_environment(workspace: Workspace) -> None:
    """Keeps the libraries' files in the workspace, and their logs off the terminal."""
    turn_off_telemetry()
    workspace.prefect_home.mkdir(exist_ok=True)
    os.environ.setdefault("PREFECT_HOME", str(workspace.prefect_home))
    os.environ.setdefault("MPLCONFIGDIR", str(workspace.prefect_home / "matplotlib"))
    if "PREFECT_LOGGING_LEVEL" not in os.environ:
        os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
        os.environ.setdefault("PREFECT_LOGGING_LOGGERS_PREFECT_TASK_RUNS_LEVEL", "WARNING")
        os.environ.setdefault("PREFECT_LOGGING_HANDLERS_DEBUG_LEVEL", "CRITICAL")
    _bypass_proxy()


def _bypass_proxy() -> None:
    """A company's proxy cannot reach this machine's loopback."""
    direct = os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or "localhost"
    if direct != "*" and servers.LOOPBACK not in direct:
        os.environ["no_proxy"] = os.environ["NO_PROXY"] = f"{direct},{servers.LOOPBACK}"


def own_prefect_api() -> str | None:
    """The user's server: from the environment, or from the program that has imported Prefect already."""
    if os.environ.get("PREFECT_API_URL") or "prefect" not in sys.modules:
        return os.environ.get("PREFECT_API_URL")
    from prefect.settings import get_current_settings

    return get_current_settings().api.url


def has_ui() -> bool:
    """Whether a person can reach the server that this run reports to."""
    from prefect.settings import get_current_settings

    return get_current_settings().api.url not in (None, *_temporary_apis)


@contextmanager
def passing_home() -> Iterator[None]:
    """For importing Prefect before there is a workspace, or beside one that must not change."""
    turn_off_telemetry()
    _bypass_proxy()
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        for variable in {"PREFECT_HOME", "MPLCONFIGDIR"} - os.environ.keys():
            os.environ[variable] = folder
            stack.callback(os.environ.pop, variable)
        yield


def check_prefect_api() -> None:
    from prefect.client.orchestration import get_client
    from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, get_current_settings, temporary_settings

    url = get_current_settings().api.url
    try:
        with temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 1}), get_client(sync_client=True) as client:
            client.read_flows(limit=1)
    except (httpx.HTTPError, httpx.InvalidURL, RuntimeError, ValueError) as error:
        cause = error.__cause__ if isinstance(error.__cause__, httpx.HTTPError) else error
        if isinstance(cause, httpx.HTTPStatusError) and cause.response.status_code in (401, 403):
            advice = "Set PREVISA_AUTH to its user:password, or PREFECT_API_KEY for Prefect Cloud."
            raise SettingsError(redact(f"The Prefect API at {url} refused the login.\n{advice}")) from None
        reason = (str(cause) or type(cause).__name__).splitlines()[0]
        advice = "Start that server, correct PREFECT_API_URL (it ends in /api), or unset it to run without."
        raise SettingsError(redact(f"Cannot use the Prefect API at {url}: {reason}\n{advice}")) from None


@contextmanager
def connected(url: str, login: str | None) -> Iterator[None]:
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker
    from prefect.settings import PREFECT_API_AUTH_STRING, PREFECT_API_URL, temporary_settings

    updates: dict[Any, str] = {PREFECT_API_URL: url} | ({PREFECT_API_AUTH_STRING: login} if login else {})
    with temporary_settings(updates):
        check_prefect_api()
        try:
            yield
        finally:
            EventsWorker.drain_all(timeout=_RECORD_SECONDS)
            APILogWorker.drain_all(timeout=_RECORD_SECONDS)


@contextmanager
def _temporary_server(workspace: Workspace) -> Iterator[None]:
    log.info("Starting a temporary Prefect server")
    login = f"previsa:{secrets.token_hex(16)}"
    with servers.listen(servers.LOOPBACK, 0, "machine") as listener:
        url = f"{servers.address_of(listener)}/api"
        server = servers.start_prefect(workspace, listener, login, temporary=True)
    _temporary_apis.add(url)
    try:
        # The run needs these anyway, and another core is starting the server.
        with importing():
            for library in ("prefect.flow_engine", "great_expectations", "mlflow"):
                import_module(library)
        servers.wait_for_prefect(server, workspace, url)
        with connected(url, login):
            from prefect.client.orchestration import get_client

            from previsa.tasks.execution.recovery import mark_dead_runs

            with get_client(sync_client=True) as client:
                mark_dead_runs(client)
            try:
                yield
            finally:
                if server.alive:
                    _wait_for_task_records()
    finally:
        _temporary_apis.remove(url)
        server.stop()


def _wait_for_task_records() -> None:
    """The server records tasks from a queue, which it drops on exit. Once it has one more, it has all."""
    from prefect import task
    from prefect.client.orchestration import get_client
    from prefect.exceptions import ObjectNotFound

    last = task(name="End of records", persist_result=False)(lambda: None)(return_state=True)
    task_run_id = last.state_details.task_run_id
    assert task_run_id is not None
    deadline = time.monotonic() + _RECORD_SECONDS
    with get_client(sync_client=True) as client:
        while time.monotonic() < deadline:
            try:
                state = client.read_task_run(task_run_id).state
            except ObjectNotFound:
                state = None
            if state and state.is_final():
                client.request("DELETE", "/task_runs/{id}", path_params={"id": task_run_id})
                return
            time.sleep(0.1)
    log.warning("Prefect's record of this run's tasks is incomplete. The results are not affected.")
