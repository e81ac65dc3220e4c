"""Tunes Python's garbage collector in the processes that are Previsa's own, and gives memory back."""

import atexit
import ctypes
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import psutil

_WORTH_A_SCAN_BYTES = 50 * 2**20


def collect_rarely() -> None:
    """The libraries' imports make millions of lasting objects. Scanning them takes a third of a start."""
    gc.set_threshold(100_000)
    atexit.unregister(gc.freeze)
    atexit.register(gc.freeze)  # spares one more scan at exit


@contextmanager
def importing() -> Iterator[None]:
    """What is made inside lasts, so no later collection looks at it."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@contextmanager
def collecting_if_large() -> Iterator[None]:
    """Frees what the block left in cycles, unless it took little memory: a scan costs up to a second."""
    process = psutil.Process()
    release_memory()  # or the block could grow unseen, into what was freed before
    before = process.memory_info().rss
    yield
    if process.memory_info().rss - before > _WORTH_A_SCAN_BYTES:
        gc.collect()


def release_memory() -> None:
    """Arrow and glibc keep what was freed, each for its own use."""
    import pyarrow as pa

    pa.default_memory_pool().release_unused()
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "malloc_trim"):
        libc.malloc_trim(0)
