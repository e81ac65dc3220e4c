"""Tunes Python's garbage collector in the processes that are Previsa's own."""

import atexit
import gc


def collect_rarely() -> None:
    """The libraries' imports make millions of lasting objects. Scanning them takes a third of a start."""
    gc.set_threshold(100_000)
    atexit.unregister(gc.freeze)
    atexit.register(gc.freeze)  # spares one more scan at exit
