"""What the steps of a run have in common."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

from previsa.progress import heartbeat
from previsa.tasks.execution.garbage import release_memory
from previsa.tasks.execution.retries import RETRIES

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_IS_PLAIN = ContextVar("is_plain", default=False)


def step(
    name: str, retry: bool = False
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Makes a function a named Prefect task. With `retry`, a transient fault gets two more tries."""
    from prefect import Task
    from prefect.cache_policies import NO_CACHE

    class Step(Task):
        def __call__(self, *arguments: Any, **named: Any) -> Any:
            release_memory()
            with heartbeat(name):
                return (self.fn if _IS_PLAIN.get() else super().__call__)(*arguments, **named)

    # The default cache policy would hash every frame that is passed in.
    options: dict[str, Any] = {"cache_policy": NO_CACHE, "persist_result": False} | (RETRIES if retry else {})
    return lambda function: Step(function, name=name, task_run_name=name, **options)


@contextmanager
def plainly() -> Iterator[None]:
    """Inside, steps are plain functions: they need no server and leave no record."""
    token = _IS_PLAIN.set(True)
    try:
        yield
    finally:
        _IS_PLAIN.reset(token)
