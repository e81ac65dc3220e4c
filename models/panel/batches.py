"""How the mathematics hands out heavy work without knowing who does it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from joblib import Parallel, cpu_count, delayed
from threadpoolctl import threadpool_limits

Job = TypeVar("Job")
Result = TypeVar("Result")


class BatchRunner(Protocol):
    """Applies `work` to each job, and returns the results in order. `seconds` guesses what each will take.

    `work` is a module-level function whose result depends on its job alone, and both can be pickled:
    a runner may send it to another machine, repeat it, or reuse an earlier result. It asks for a job only
    shortly before a worker is free, and may keep the results on disk.
    """

    def __call__(
        self, label: str, work: Callable[[Job], Result], jobs: Sequence[Job], seconds: Sequence[float] = ()
    ) -> Sequence[Result]: ...


@dataclass(frozen=True)
class OnDemand(Sequence[Result]):
    """Makes an item each time that it is asked for, and holds none."""

    make: Callable[[Any], Result]
    keys: Sequence[Any]

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, index: Any) -> Any:
        return self.make(self.keys[index])

    def __iter__(self) -> Iterator[Result]:
        return (self.make(key) for key in self.keys)


def on_one_thread(work: Callable[[Job], Result], job: Job) -> Result:
    """Workers already fill the cores, and threaded sums round differently from run to run."""
    with threadpool_limits(1):
        return work(job)


def local_runner(workers: int | None = 1) -> BatchRunner:
    """Runs batches on this machine, in `workers` processes (one a core if None)."""

    def run(
        label: str, work: Callable[[Any], Any], jobs: Sequence[Any], seconds: Sequence[float] = ()
    ) -> list[Any]:
        processes = (workers or cpu_count()) if len(jobs) > 1 else 1
        return Parallel(n_jobs=processes, max_nbytes=None)(delayed(on_one_thread)(work, job) for job in jobs)

    return run


def run_in_turn(
    label: str, work: Callable[[Job], Result], jobs: Sequence[Job], seconds: Sequence[float] = ()
) -> list[Result]:
    """The runner for the batches inside a batch."""
    return [work(job) for job in jobs]
