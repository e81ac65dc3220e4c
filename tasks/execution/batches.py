"""Runs the batches of the mathematics as Prefect tasks, and keeps their results until a run is published."""

import pickle
import sys
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import joblib
from prefect import task
from prefect.artifacts import create_progress_artifact, update_progress_artifact
from prefect.cache_policies import NO_CACHE
from prefect.futures import as_completed
from prefect.task_runners import ThreadPoolTaskRunner

from previsa.console import counted, log, progress_bar
from previsa.errors import PrevisaError
from previsa.models.panel.batches import BatchRunner, OnDemand
from previsa.progress import Pace
from previsa.settings import Settings
from previsa.tasks.execution.retries import RETRIES
from previsa.tasks.execution.workers import Work, Workers, code_version, dask_workers, local_workers
from previsa.tasks.storage.atomic import staged
from previsa.tasks.storage.workspace import Workspace

_ARTIFACT_SECONDS = 2


class _Batch:
    """A plain class, because Prefect searches the collections and dataclasses that a task is given."""

    def __init__(self, work: Work, job: Any, folder: Path) -> None:
        self.work, self.job = work, job
        self.checkpoint = folder / f"{joblib.hash((code_version(), work, job), 'sha1')}.pickle"

    def is_finished(self) -> bool:
        try:
            _read(self.checkpoint)
        except FileNotFoundError:
            return False
        except (pickle.UnpicklingError, EOFError):
            log.warning("The checkpoint %s is damaged, and is computed again.", self.checkpoint.name)
            return False
        return True

    def compute(self, workers: Workers) -> None:
        result = workers.compute(self.work, self.job)
        with staged(self.checkpoint) as draft, draft.open("wb") as file:
            pickle.dump(result, file, pickle.HIGHEST_PROTOCOL)
        self.job = None  # Prefect holds on to the batch


def _read(checkpoint: Path) -> Any:
    with checkpoint.open("rb") as file:
        return pickle.load(file)


@task(name="Batch", task_run_name="{name}", cache_policy=NO_CACHE, persist_result=False, **RETRIES)
def _run_batch(name: str, batch: _Batch, workers: Workers) -> None:
    try:
        batch.compute(workers)
    except BrokenExecutor as error:
        log.warning("The worker process of %s died.", name)
        raise PrevisaError(
            f"The worker process of {name} died each time, perhaps out of memory.\n"
            "Run again with a smaller --batch-size or fewer --jobs. The earlier results stand."
        ) from error


@contextmanager
def batch_runner(workspace: Workspace, settings: Settings) -> Iterator[BatchRunner]:
    """Its results are read from their checkpoints, and so last until the run is published."""
    with dask_workers(settings.dask_scheduler) if settings.dask_scheduler else nullcontext() as cluster:

        def run(label: str, work: Work, jobs: Sequence[Any], seconds: Sequence[float] = ()) -> Sequence[Any]:
            workspace.checkpoints.mkdir(exist_ok=True)
            checkpoints, costs = [], list(seconds) or [1] * len(jobs)
            with ExitStack() as stack:
                queue = _Queue(stack, label, costs, cluster, settings.jobs or joblib.cpu_count())
                for number, job in enumerate(jobs):
                    batch = _Batch(work, job, workspace.checkpoints)
                    checkpoints.append(batch.checkpoint)
                    queue.add(number, batch)
                queue.finish()
            return OnDemand(_read, checkpoints)

        yield run


class _Queue:
    """Takes a batch only when a worker is about to be free, so that few jobs are in memory at once."""

    def __init__(
        self, stack: ExitStack, label: str, costs: Sequence[float], cluster: Workers | None, processes: int
    ) -> None:
        self._stack, self._label, self._costs = stack, label, costs
        self._cluster, self._processes = cluster, min(processes, len(costs))
        self._at_once = cluster.count if cluster else self._processes
        self._pace, self._reused, self._updated = Pace(label, costs, self._at_once), 0, time.monotonic()
        self._running: dict[Any, int] = {}
        self._workers: Workers | None = None

    def add(self, number: int, batch: _Batch) -> None:
        if batch.is_finished():
            self._reused += 1
            self._pace.skip(number)
            return
        workers = self._workers = self._workers or self._start(batch.work)
        arguments = {"name": f"{self._label} {number + 1} of {len(self._costs)}", "batch": batch}
        self._running[self._threads.submit(_run_batch, arguments | {"workers": workers})] = number
        self._wait_for(workers.count)

    def finish(self) -> None:
        self._wait_for(0)
        if self._reused:
            log.info(
                "%s: reusing %s", self._label, counted(self._reused, "finished batch", "finished batches")
            )
        if self._workers:
            update_progress_artifact(self._artifact, 100)

    def _start(self, work: Work) -> Workers:
        """Progress shows in Prefect, and as a bar on a terminal or a line now and then in a log."""
        enter = self._stack.enter_context
        self._threads: ThreadPoolTaskRunner[Any] = enter(ThreadPoolTaskRunner(self._at_once))
        self._artifact: Any = create_progress_artifact(0, description=self._label)
        self._advance_bar = enter(progress_bar(self._label, sum(self._costs)))
        # Left before the threads are joined, so that a failure does not wait for the other batches.
        return self._cluster or enter(local_workers(self._processes, work))

    def _wait_for(self, most: int) -> None:
        while len(self._running) > most:
            future = next(as_completed(list(self._running)))
            future.result()
            number = self._running.pop(future)
            self._pace.finish(number, quietly=sys.stderr.isatty())
            self._advance_bar(self._costs[number])
            if time.monotonic() - self._updated > _ARTIFACT_SECONDS:
                self._updated = time.monotonic()
                update_progress_artifact(self._artifact, round(100 * self._pace.share, 1))
