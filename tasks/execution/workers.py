"""Where batches are computed: in processes on this machine, or on a Dask cluster."""

import hashlib
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from queue import Queue
from typing import Any

from joblib.externals.loky import ProcessPoolExecutor

from previsa import models
from previsa.console import counted, log
from previsa.errors import PrevisaError, SettingsError
from previsa.models.panel.batches import on_one_thread

Work = Callable[[Any], Any]

_LIBRARIES = ("numpy", "scipy", "statsforecast", "statsmodels", "lightgbm")
# Starting a process costs about this much, so a job that is over sooner starts none.
_WORTH_A_PROCESS_SECONDS = 2
_IDLE_SECONDS = 60
_WAIT_FOR_DASK_SECONDS = 600


@dataclass(frozen=True)
class Workers:
    count: int
    compute: Callable[[Work, Any], Any]  # blocks; called from `count` threads


@cache
def code_version() -> str:
    """Changes with anything but the job that could change the result of a batch."""
    digest = hashlib.sha256(repr([version(library) for library in _LIBRARIES]).encode())
    for path in sorted(Path(models.__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


class _Process:
    """A loky pool of one. In a shared pool, loky's or Prefect's, a death fails every batch under way."""

    def __init__(self) -> None:
        self._pool: Any = None
        self._busy = False

    @property
    def used(self) -> bool:
        return self._pool is not None

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        self._pool = self._pool or ProcessPoolExecutor(
            1, timeout=_IDLE_SECONDS, initializer=_follow_parent, initargs=(os.getpid(),)
        )
        self._busy = function is on_one_thread
        try:
            return self._pool.submit(function, *arguments).result()
        except BrokenExecutor:
            self._pool = None
            raise
        finally:
            self._busy = False

    def drop_work(self) -> None:
        if self._busy and (pool := self._pool):
            self._pool = None
            pool.shutdown(wait=False, kill_workers=True)


def _follow_parent(parent: int) -> None:
    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _import_all(modules: list[str]) -> None:
    for module in modules:
        import_module(module)


@cache
def _process(number: int) -> _Process:
    """Kept between runs, so that a replay starts its workers once."""
    return _Process()


@contextmanager
def local_workers(count: int, work: Work) -> Iterator[Workers]:
    """Begins in this process. If the work lasts, `count` processes take over, each once it is ready."""
    free: Queue[_Process | None] = Queue()
    free.put(None)
    ready: list[_Process] = []
    over = threading.Event()

    def enlist(process: _Process) -> None:
        if over.wait(0 if process.used else _WORTH_A_PROCESS_SECONDS):
            return
        modules = [name for name in (work.__module__, "statsforecast.models") if name in sys.modules]
        try:
            process.call(_import_all, modules)
        except BrokenExecutor:
            log.warning("A worker process died as it started.")
        ready.append(process)
        free.put(process)

    def compute(work: Work, job: Any) -> Any:
        process = free.get()
        while process is None and len(ready) == count:
            process = free.get()
        try:
            if over.is_set():
                raise CancelledError
            return on_one_thread(work, job) if process is None else process.call(on_one_thread, work, job)
        finally:
            free.put(process)

    processes = [_process(number) for number in range(count)] if count > 1 else []
    for process in processes:
        threading.Thread(target=enlist, args=(process,), daemon=True).start()
    try:
        yield Workers(count, compute)
    finally:
        over.set()
        for process in processes:
            process.drop_work()


@contextmanager
def dask_workers(address: str) -> Iterator[Workers]:
    """Only the jobs travel: a Dask worker needs no workspace, no secret and no route to Prefect."""
    try:
        from prefect_dask import DaskTaskRunner
    except ImportError:
        raise SettingsError('dask_scheduler needs the "dask" extra: pip install "previsa[dask]".') from None
    with ExitStack() as stack:
        try:
            client = stack.enter_context(DaskTaskRunner(address=address)).client
            client.wait_for_workers(1, timeout=_WAIT_FOR_DASK_SECONDS)
        except (OSError, ValueError) as error:
            raise PrevisaError(
                f"Cannot use the Dask cluster at {address}: {error}\n"
                "Start its scheduler and workers, or unset dask_scheduler to work on this machine."
            ) from None

        def compute(work: Work, job: Any) -> Any:
            future = client.submit(_on_dask, code_version(), work, _Sealed(job), pure=False)
            deadline = time.monotonic() + _WAIT_FOR_DASK_SECONDS
            while time.monotonic() < deadline:
                try:
                    return future.result(timeout=30)
                except TimeoutError:
                    if future.done():
                        raise
                    if client.nthreads():
                        deadline = time.monotonic() + _WAIT_FOR_DASK_SECONDS
            raise PrevisaError(f"The Dask cluster at {address} has lost all its workers. Start them again.")

        threads = client.nthreads()
        log.info("Dask: %s at %s", counted(len(threads), "worker"), address)
        # More than it can compute at once, so that a worker never waits and a new one finds work.
        yield Workers(max(16, 2 * sum(threads.values())), compute)


class _Sealed:
    """Dask would search a tuple or a dataclass for tasks of its own, and rebuild it."""

    def __init__(self, job: Any) -> None:
        self.job = job


def _on_dask(expected_version: str, work: Work, sealed: _Sealed) -> Any:
    if code_version() != expected_version:
        raise PrevisaError(
            f"A Dask worker has other versions of Previsa or of {', '.join(_LIBRARIES)}.\n"
            "It would give other numbers. Install the same versions on every worker."
        )
    return on_one_thread(work, sealed.job)
