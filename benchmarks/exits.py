"""Thousands of processes that read Parquet and exit at once, on a busy machine, and how many of them abort.

python -m benchmarks.exits

Each is forked from one that has done the imports, and then goes through Python's whole shutdown.
"""

import argparse
import gc
import os
import random
import resource
import signal
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from importlib import import_module
from pathlib import Path

import pandas as pd

from previsa.tasks.reading.formats import read_grids
from previsa.tasks.storage.parquet import read_parquet

WAYS: dict[str, Callable[[Path], object]] = {
    "pandas.read_parquet": pd.read_parquet,
    "a run's table": read_parquet,
    "sales in Parquet and CSV": lambda path: [
        read_grids(file.name, file.read_bytes(), None) for file in (path, path.with_suffix(".csv"))
    ],
}
HANG_SECONDS = 120


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--exits", type=int, default=1000, help="For each way of reading.")
    parser.add_argument("--at-once", type=int, default=4 * (os.cpu_count() or 1), help="They are the load.")
    parser.add_argument("--way", choices=WAYS, action="append")
    arguments = parser.parse_args()
    folder, ours = Path(tempfile.mkdtemp()), 0
    if not os.fork():  # Arrow's threads do not survive a fork, so this process starts none
        table = pd.DataFrame({"unique_id": "A", "ds": "2024-01-01", "y": range(20)})
        table.to_parquet(folder / "table.parquet")
        table.to_csv(folder / "table.csv", index=False)
        os._exit(0)
    os.wait()
    for module in ("pyarrow.dataset", "pyarrow.pandas_compat", "pandas.core.arrays.arrow.extension_types"):
        import_module(module)
    gc.freeze()
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    for way in arguments.way or WAYS:
        endings = exits(WAYS[way], folder / "table.parquet", arguments.exits, arguments.at_once)
        print(f"{way}: {', '.join(f'{count:,} {how}' for how, count in endings.items())}", flush=True)
        ours += (arguments.exits - endings["clean"]) * (way != "pandas.read_parquet")
    for file in folder.iterdir():
        file.unlink()
    folder.rmdir()
    return int(ours > 0)


def exits(read: Callable[[Path], object], path: Path, count: int, at_once: int) -> Counter[str]:
    endings: Counter[str] = Counter()
    for number in range(count + at_once):
        if number >= at_once:
            status = os.waitstatus_to_exitcode(os.wait()[1])
            endings[signal.Signals(-status).name if status < 0 else "failed" if status else "clean"] += 1
        if number < count and not os.fork():
            signal.alarm(HANG_SECONDS)
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())
            read(path)
            hold_back_threads()
            read(path)
            busy_until = time.perf_counter() + random.uniform(0, 0.01)
            while time.perf_counter() < busy_until:
                pass
            sys.exit(0)
    return endings


def hold_back_threads() -> None:
    """Makes common what load does now and then: Arrow's threads wait for a core, and then for the GIL."""
    sys.setswitchinterval(10)
    core = {random.choice(sorted(os.sched_getaffinity(0)))}
    for thread in map(int, os.listdir("/proc/self/task")):  # noqa: PTH208
        os.sched_setaffinity(thread, core)
        if thread != os.getpid():
            os.setpriority(os.PRIO_PROCESS, thread, os.getpriority(os.PRIO_PROCESS, thread) + 5)


if __name__ == "__main__":
    sys.exit(main())
