"""Says in the log how far long work has come, and how long it has to go."""

import logging
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import copy_context
from time import monotonic
from typing import TypeVar

from previsa.console import log

Item = TypeVar("Item")

LINE_SECONDS = 30


class Pace:
    def __init__(self, label: str, costs: Sequence[float], at_once: int = 1) -> None:
        """`costs` are those of the parts of the work, in any unit. Up to `at_once` are under way together."""
        self.label, self._costs, self._total = label, costs, float(sum(costs))
        self._count, self._done, self._skipped = 0, 0.0, 0.0
        # The first part to end shows the pace of one worker, not of all.
        self._too_few = min(at_once, len(costs) // 4)
        self._started = self._last_line = monotonic()

    @property
    def share(self) -> float:
        return (self._done + self._skipped) / self._total

    def skip(self, part: int) -> None:
        """It was done before, and says nothing of the pace."""
        self._count, self._skipped = self._count + 1, self._skipped + self._costs[part]

    def finish(self, part: int, quietly: bool = False) -> None:
        self._count, self._done, now = self._count + 1, self._done + self._costs[part], monotonic()
        self._too_few -= 1
        is_due = self._too_few <= 0 and now - self._last_line > LINE_SECONDS
        if is_due and self._count < len(self._costs) and not quietly:
            self._last_line = now
            left = (now - self._started) * (self._total - self._skipped - self._done) / self._done
            log.info(
                "%s: %s of %s done, about %s left", self.label, self._count, len(self._costs), duration(left)
            )


def followed(label: str, items: Sequence[Item]) -> Iterator[Item]:
    """For a loop whose turns take about equally long."""
    pace = Pace(label, [1] * len(items))
    for number, item in enumerate(items):
        yield item
        pace.finish(number)


@contextmanager
def heartbeat(label: str) -> Iterator[None]:
    """For work that cannot count its parts: a line whenever the log has long been silent."""
    started, over, spoke = monotonic(), threading.Event(), threading.Event()

    def notice(_: logging.LogRecord) -> bool:
        spoke.set()
        return True

    def beat() -> None:
        while not over.wait(LINE_SECONDS):
            if not spoke.is_set():
                log.info("%s: still at work after %s", label, duration(monotonic() - started))
            spoke.clear()

    log.addFilter(notice)
    # With the caller's context, the line reaches Prefect's log too.
    threading.Thread(target=copy_context().run, args=(beat,), daemon=True).start()
    try:
        yield
    finally:
        over.set()
        log.removeFilter(notice)


def duration(seconds: float) -> str:
    if seconds < 180:
        return f"{max(round(seconds, -1), 10):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
