"""Time and peak memory of whole runs on large panels: the first, and the next month's. Needs an idle machine.

python -m benchmarks.scale [--series 1200 12000] [--jobs 2] [--preset NAME]
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks import panels

MONTHS = 48


def memory_in_use(root: psutil.Process) -> int:
    """Of a process and all below it, the Prefect server included. Shared pages count once where they can."""
    total = 0
    with suppress(psutil.NoSuchProcess):
        for process in (root, *root.children(recursive=True)):
            with suppress(psutil.NoSuchProcess):
                used = process.memory_full_info()
                total += getattr(used, "pss", used.rss)
    return total


def measure_run(folder: Path, *arguments: str) -> tuple[float, float, float]:
    """Wall seconds, CPU seconds and peak gigabytes."""
    before, started, peak = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter(), 0
    with (folder / "log.txt").open("w") as log:
        command = [sys.executable, "-m", "previsa", "run", *arguments]
        run = psutil.Popen(command, cwd=folder, stdout=log, stderr=subprocess.STDOUT)
        while run.poll() is None:
            peak = max(peak, memory_in_use(run))
            time.sleep(0.5)
    if run.returncode:
        raise SystemExit((folder / "log.txt").read_text())
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.perf_counter() - started, sum(after[:2]) - sum(before[:2]), peak / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, nargs="+", default=[1200, 12000])
    parser.add_argument("--jobs", default="2")
    parser.add_argument("--preset", default="default")
    arguments = parser.parse_args()
    flags, firsts = ["--jobs", arguments.jobs, "--preset", arguments.preset], []
    for series in arguments.series:
        panel = panels.synthetic(series, MONTHS + 1)
        sales = panel.to_frame()
        with tempfile.TemporaryDirectory() as folder:
            for name, rows in (("first", sales["ds"] < panel.origin), ("next", sales["ds"] == panel.origin)):
                sales[rows].to_parquet(Path(folder, f"{name}.parquet"))
                wall, cpu, peak = measure_run(Path(folder), f"{name}.parquet", *flags)
                print(
                    f"{series} series, {name} run: {wall:.0f} s, {cpu:.0f} CPU s, {peak:.2f} GB", flush=True
                )
                firsts += [wall] * (name == "first")
    if len(firsts) > 1:
        ends = arguments.series[-1], arguments.series[0]
        print(f"{ends[0]} series take {firsts[-1] / firsts[0]:.1f} times as long as {ends[1]}")


if __name__ == "__main__":
    main()
