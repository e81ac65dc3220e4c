"""Which failures are worth another try."""

import errno
from concurrent.futures import BrokenExecutor
from typing import Any

from previsa.errors import PrevisaError

_PASSING = {
    errno.EAGAIN,
    errno.EBUSY,
    errno.EHOSTUNREACH,
    errno.EIO,
    errno.EMFILE,
    errno.ENETDOWN,
    errno.ENETUNREACH,
    errno.ENFILE,
    errno.ENOMEM,
    errno.ESTALE,
}
# By name, so that this module imports no database driver and no storage client.
_PASSING_NAMES = {"OperationalError", "EndpointConnectionError", "ClientConnectionError", "KilledWorker"}


def is_transient(error: BaseException | None) -> bool:
    """A lost connection, a busy disk or a dead worker. Refused data, a bug and a full disk are not."""
    if isinstance(error, PrevisaError):
        cause = error.__cause__ or error.__context__
        return error.exit_status == 1 and (isinstance(error, ConnectionError) or is_transient(cause))
    return (
        isinstance(error, ConnectionError | TimeoutError | BrokenExecutor)
        or (isinstance(error, OSError) and error.errno in _PASSING)
        or any(kind.__name__ in _PASSING_NAMES for kind in type(error).__mro__)
    )


def _worth_retrying(task: Any, task_run: Any, state: Any) -> bool:
    return is_transient(state.data)


# Options for a Prefect task.
RETRIES: dict[str, Any] = {
    "retries": 2,
    "retry_delay_seconds": [1, 10],
    "retry_condition_fn": _worth_retrying,
}
