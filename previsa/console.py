"""The account of a run on stderr. Results go to stdout, and never through here."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from previsa.redaction import redact

log = logging.getLogger("previsa")


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        prefix = "Warning: " if record.levelno == logging.WARNING else ""
        return redact(prefix + super().format(record))


class _Stderr(logging.Handler):
    """Looks stderr up on each line, because a progress bar replaces it while it shows."""

    def emit(self, record: logging.LogRecord) -> None:
        print(self.format(record), file=sys.stderr, flush=True)


def show_log() -> None:
    if not any(isinstance(handler, _Stderr) for handler in log.handlers):
        handler = _Stderr()
        handler.setFormatter(_Formatter())
        log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False


def counted(number: int, noun: str, plural: str | None = None) -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def reason_of(error: BaseException) -> str:
    """A library's error in one line, without passwords."""
    return redact(str(error).strip() or repr(error)).splitlines()[0][:300]


@contextmanager
def progress_bar(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yields the function to call with each part of `total` that is done. Draws only on a terminal."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        bar = progress.add_task(label, total=total)
        yield lambda done: progress.advance(bar, done)
