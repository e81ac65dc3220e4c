"""Runs the batches of the mathematics as Prefect tasks, and keeps their results until a run is published."""

import pickle
import sys
import time
from collections.abc import Callable, Iterator, Sequence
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
from previsa.models.panel.batches import BatchRunner
from previsa.settings import Settings
from previsa.tasks.execution.retries import RETRIES
from previsa.tasks.execution.workers import Work, Workers, code_version, dask_workers, local_workers
from previsa.tasks.storage.atomic import staged
from previsa.tasks.storage.workspace import Workspace

_LINE_SECONDS = 30
_ARTIFACT_SECONDS = 2


class _Batch:
    """A plain class, because Prefect searches the collections and dataclasses that a task is given."""

    def __init__(self, work: Work, job: Any, folder: Path) -> None:
        self.work, self.job = work, job
        self.checkpoint = folder / f"{joblib.hash((code_version(), work, job), 'sha1')}.pickle"
        self.finished = False
        self.result: Any = None

    def restore(self) -> None:
        if self.checkpoint.exists():
            try:
                self.result, self.finished = pickle.loads(self.checkpoint.read_bytes()), True
            except (pickle.UnpicklingError, EOFError):
                log.warning("The checkpoint %s is damaged, and is computed again.", self.checkpoint.name)

    def compute(self, workers: Workers) -> None:
        self.result = workers.compute(self.work, self.job)
        with staged(self.checkpoint) as draft:
            draft.write_bytes(pickle.dumps(self.result))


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
    with dask_workers(settings.dask_scheduler) if settings.dask_scheduler else nullcontext() as cluster:

        def run(label: str, work: Callable[[Any], Any], jobs: Sequence[Any]) -> list[Any]:
            workspace.checkpoints.mkdir(exist_ok=True)
            batches = [_Batch(work, job, workspace.checkpoints) for job in jobs]
            for batch in batches:
                batch.restore()
            if reused := sum(batch.finished for batch in batches):
                log.info("%s: reusing %s", label, counted(reused, "finished batch", "finished batches"))
            if reused < len(batches):
                _finish(label, batches, cluster, settings.jobs or joblib.cpu_count())
            return [batch.result for batch in batches]

        yield run


def _finish(label: str, batches: list[_Batch], cluster: Workers | None, processes: int) -> None:
    named = {
        f"{label} {n} of {len(batches)}": batch for n, batch in enumerate(batches, 1) if not batch.finished
    }
    processes = min(processes, len(named))
    threads: ThreadPoolTaskRunner[Any] = ThreadPoolTaskRunner(cluster.count if cluster else processes)
    with ExitStack() as stack:
        stack.enter_context(threads)
        # Left before the threads are joined, so that a failure does not wait for the other batches.
        workers = cluster or stack.enter_context(local_workers(processes, batches[0].work))
        advance = stack.enter_context(_progress(label, len(named)))
        futures = [
            threads.submit(_run_batch, {"name": name, "batch": batch, "workers": workers})
            for name, batch in named.items()
        ]
        for future in as_completed(list(futures)):
            future.result()
            advance()


@contextmanager
def _progress(label: str, total: int) -> Iterator[Callable[[], None]]:
    """Shows progress in Prefect, and as a bar on a terminal or a line now and then in a log."""
    artifact: Any = create_progress_artifact(0, description=label)
    done = 0
    last_line = last_update = time.monotonic()

    def advance() -> None:
        nonlocal done, last_line, last_update
        done, now = done + 1, time.monotonic()
        advance_bar()
        if done == total or now - last_update > _ARTIFACT_SECONDS:
            last_update = now
            update_progress_artifact(artifact, round(100 * done / total, 1))
        if done < total and now - last_line > _LINE_SECONDS and not sys.stderr.isatty():
            last_line = now
            log.info("%s: %s of %s batches", label, done, total)

    with progress_bar(label, total) as advance_bar:
        yield advance
