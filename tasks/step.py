"""What the steps of a run have in common."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ParamSpec, TypeVar

import pandas as pd

from previsa.tasks.retries import RETRIES

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Output:
    """What a step contributes to the published run."""

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    # Frames for the next run alone: they are no part of the public interface.
    state: dict[str, pd.DataFrame] = field(default_factory=dict)
    metrics: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def __or__(self, other: "Output") -> "Output":
        return Output(
            self.tables | other.tables,
            self.state | other.state,
            self.metrics | other.metrics,
            self.warnings + other.warnings,
        )


def step(
    name: str, retry: bool = False
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Makes a function a named Prefect task. With `retry`, a transient fault gets two more tries."""
    from prefect import task
    from prefect.cache_policies import NO_CACHE

    # The default cache policy would hash every frame that is passed in.
    options: dict[str, Any] = {"cache_policy": NO_CACHE, "persist_result": False} | (RETRIES if retry else {})
    return task(name=name, task_run_name=name, **options)
