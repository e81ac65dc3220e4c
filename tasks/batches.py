"""Runs the batches of the mathematics as Prefect tasks."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from joblib import cpu_count
from joblib.externals.loky import get_reusable_executor
from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.utilities.annotations import quote

from previsa.console import progress_bar
from previsa.models.batches import BatchRunner, on_one_thread
from previsa.settings import Settings
from previsa.tasks.workspace import Workspace


@task(name="Batch", task_run_name="{name}", cache_policy=NO_CACHE)
def _run_batch(name: str, work: Callable[[Any], Any], job: Any, workers: int) -> Any:
    return get_reusable_executor(workers).submit(on_one_thread, work, job).result()


@contextmanager
def batch_runner(workspace: Workspace, settings: Settings) -> Iterator[BatchRunner]:
    def run(label: str, work: Callable[[Any], Any], jobs: Sequence[Any]) -> list[Any]:
        futures = [
            _run_batch.submit(
                f"{label} {number} of {len(jobs)}", work, quote(job), settings.jobs or cpu_count()
            )
            for number, job in enumerate(jobs, 1)
        ]
        results = []
        with progress_bar(label, len(jobs)) as advance:
            for future in futures:
                results.append(future.result())
                advance()
        return results

    yield run
