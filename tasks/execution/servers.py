"""Starts the Prefect server of a workspace, and finds the servers that are running."""

import json
import os
import re
import socket
import subprocess
import sys
from dataclasses import asdict, dataclass
from pathlib import Path

import httpx
from filelock import FileLock, Timeout

from previsa.errors import PrevisaError, SettingsError
from previsa.settings import Settings
from previsa.tasks.execution.children import Child
from previsa.tasks.storage.atomic import write_json
from previsa.tasks.storage.workspace import Workspace

LOOPBACK = "127.0.0.1"
_ADDRESSES = "serving.json"
# Present until the database is whole: Prefect cannot resume a first migration that was interrupted.
_CREATING = "creating"
# These would empty the server's log, or point it at the database of another server.
_NOT_INHERITED = re.compile(r"PREFECT_(LOGGING_|\w*DATABASE_|PROFILE)")
_TEMPORARY = {
    "PREFECT_SERVER_UI_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_BATCH_SIZE": "200",
}


@dataclass(frozen=True)
class Addresses:
    """Where this machine reaches the servers of `previsa serve`. None stands for the user's own."""

    prefect_api: str | None
    mlflow_ui: str | None

    def announce(self, workspace: Workspace) -> None:
        write_json(workspace.prefect_home / _ADDRESSES, asdict(self))

    @staticmethod
    def withdraw(workspace: Workspace) -> None:
        (workspace.prefect_home / _ADDRESSES).unlink(missing_ok=True)

    @classmethod
    def read(cls, workspace: Workspace) -> "Addresses | None":
        try:
            return cls(**json.loads((workspace.prefect_home / _ADDRESSES).read_text(encoding="utf-8")))
        except FileNotFoundError:
            return None


def serving_lock(workspace: Workspace) -> FileLock:
    """Held by `previsa serve` for as long as it lives."""
    return FileLock(workspace.root / ".serving", timeout=0)


def served_at(workspace: Workspace) -> Addresses | None:
    """The addresses of the `previsa serve` that is up on this workspace."""
    try:
        with serving_lock(workspace):
            return None
    except Timeout:
        return Addresses.read(workspace)


def prefect_login(settings: Settings) -> str | None:
    if settings.auth:
        # Not a validator of the setting, whose error would quote the value.
        if not all(settings.auth.get_secret_value().partition(":")):
            raise SettingsError('The setting "auth" must read user:password.')
        return settings.auth.get_secret_value()
    return os.environ.get("PREFECT_SERVER_API_AUTH_STRING") or os.environ.get("PREFECT_API_AUTH_STRING")


def listen(host: str, port: int, flag: str) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such address"
        raise SettingsError(f"Cannot listen on {host}:{port}: {reason}. Choose another {flag}.") from None


def address_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": LOOPBACK, "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def answers(url: str, seconds: float = 1) -> bool:
    try:
        return httpx.get(url, timeout=seconds, trust_env=False, verify=False).is_success
    except httpx.TransportError:
        return False


def start_prefect(
    workspace: Workspace, listener: socket.socket, login: str | None, *, temporary: bool = False
) -> Child:
    home, database = workspace.prefect_home, workspace.prefect_database
    home.mkdir(exist_ok=True)
    if (home / _CREATING).exists() or not database.path.exists():
        # The server makes it, which saves starting another process.
        (home / _CREATING).touch()
        for part in home.glob(f"{database.path.name}*"):
            part.unlink()
    else:
        database.bring_up_to_date(_migrate)
    environment = _environment(home) | {
        "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": address_of(listener),
        "PREFECT_SERVER_UI_API_URL": "/api",
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "ui"),
        "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
        "PREFECT_SERVER_DATABASE_TIMEOUT": "60",
        **({"PREFECT_SERVER_API_AUTH_STRING": login} if login else {}),
        **(_TEMPORARY if temporary else {}),
    }
    command = ["previsa.tasks.execution.prefect_app", str(listener.fileno())]
    command += ["temporary"] if temporary else []
    return Child("Prefect's server", command, environment, home / "server.log", [listener.fileno()])


def wait_for_prefect(server: Child, workspace: Workspace, api: str) -> None:
    try:
        server.wait_until(lambda: answers(f"{api}/health"))
    except PrevisaError as error:
        raise PrevisaError(
            f"{error}\nIf its database is damaged, delete {workspace.prefect_home}: it holds no results."
        ) from None
    (workspace.prefect_home / _CREATING).unlink(missing_ok=True)
    workspace.prefect_database.note_up_to_date()


def _environment(home: Path) -> dict[str, str]:
    inherited = {name: value for name, value in os.environ.items() if not _NOT_INHERITED.match(name)}
    return inherited | {"PREFECT_HOME": str(home)}


def _migrate(database: Path) -> None:
    """Prefect finds `prefect.db` in its home. In that folder, no .env or prefect.toml names another."""
    command = [sys.executable, "-P", "-m", "prefect", "server", "database", "upgrade", "--yes"]
    ended = subprocess.run(
        command, env=_environment(database.parent), cwd=database.parent, capture_output=True, text=True
    )
    if ended.returncode:
        lines = (ended.stderr or ended.stdout).splitlines()
        errors = [line for line in lines if re.match(r"[\w.]*(Error|Exception)\b", line)]
        raise PrevisaError([f"it ended with status {ended.returncode}", *errors][-1])
