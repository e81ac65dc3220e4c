"""Child processes that never outlive their parent, even one that was killed.

Run as a module, this is the child's side: `python -m previsa.tasks.execution.children MODULE ARGUMENTS`.
"""

import os
import runpy
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil

from previsa.errors import PrevisaError, SettingsError
from previsa.tasks.execution.garbage import collect_rarely

START_SECONDS = 300
_LOG_BYTES = 5_000_000


class Child:
    """A Python module in a process group of its own. Without `log`, it writes where its parent does."""

    def __init__(
        self,
        name: str,
        command: Sequence[str],
        environment: Mapping[str, str],
        log: Path | None = None,
        descriptors: Sequence[int] = (),
    ) -> None:
        self.name, self.log = name, log
        self._command, self._environment, self._descriptors = command, environment, descriptors
        self.process = self._start()

    def __enter__(self) -> "Child":
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def restart(self) -> None:
        self.stop()
        self.process = self._start()

    def _start(self) -> subprocess.Popen[bytes]:
        self.trim_log()
        with ExitStack() as stack:
            output = stack.enter_context(self.log.open("ab")) if self.log else None
            return subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, *self._command],
                env=self._environment,
                cwd=self.log.parent if self.log else None,
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                pass_fds=self._descriptors,
                start_new_session=True,
            )

    @property
    def alive(self) -> bool:
        """Leaves a dead child unreaped, so that no other process gets its number before `stop`."""
        return (
            self.process.returncode is None
            and psutil.Process(self.process.pid).status() != psutil.STATUS_ZOMBIE
        )

    def wait_until(self, ready: Callable[[], bool]) -> None:
        deadline = time.monotonic() + START_SECONDS
        while not ready():
            if not self.alive or time.monotonic() > deadline:
                kind = SettingsError if self.process.poll() == SettingsError.exit_status else PrevisaError
                raise kind(f"{self.name} did not start.{self._last_words()}")
            time.sleep(0.05)

    def trim_log(self) -> None:
        if self.log and self.log.exists() and self.log.stat().st_size > _LOG_BYTES:
            self.log.write_bytes(self.log.read_bytes()[-_LOG_BYTES // 10 :])

    def stop(self, patience: float = 15) -> None:
        """Asks the child to end, then kills whatever is left of it and of its own children."""
        family = _descendants(self.process.pid) if self.alive else []
        self.process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(patience)
        _kill(family, self.process.pid)
        self.process.communicate()

    def _last_words(self) -> str:
        lines = self.log.read_text(errors="replace").strip().splitlines() if self.log else []
        return f" The last line of {self.log}:\n{lines[-1]}" if lines else ""


def _descendants(pid: int) -> list[psutil.Process]:
    try:
        return psutil.Process(pid).children(recursive=True)
    except psutil.NoSuchProcess:
        return []


def _kill(processes: list[psutil.Process], group: int) -> None:
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(group, signal.SIGKILL)


def _die_with_parent() -> None:
    # Only the parent holds the other end of stdin, so the read returns when the parent is gone.
    os.read(0, 1)
    _kill(_descendants(os.getpid()), os.getpid())


if __name__ == "__main__":
    collect_rarely()
    threading.Thread(target=_die_with_parent, daemon=True).start()
    del sys.argv[0]
    runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
