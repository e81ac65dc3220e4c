"""What the steps of a run have in common."""

from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from previsa.tasks.execution.retries import RETRIES

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def step(
    name: str, retry: bool = False
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Makes a function a named Prefect task. With `retry`, a transient fault gets two more tries."""
    from prefect import task
    from prefect.cache_policies import NO_CACHE

    # The default cache policy would hash every frame that is passed in.
    options: dict[str, Any] = {"cache_policy": NO_CACHE, "persist_result": False} | (RETRIES if retry else {})
    return task(name=name, task_run_name=name, **options)
