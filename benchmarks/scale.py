"""What whole runs cost on a retailer's catalogue and on ten times that, and so on a million series.

python -m benchmarks.scale [--data DIR] [--only catalogue|tenfold] [--times 10]

Without DIR, a simulated catalogue of the same size takes the place of m5_monthly. Needs an idle machine.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks import panels

SERIES, MONTHS, MILLION = 30_490, 62, 1_000_000
FLAGS = ["--key", "store_id", "--key", "item_id", "--jobs", "2"]


def memory_in_use(root: psutil.Process) -> int:
    """Of a process and all below it, the Prefect server included. Shared pages count once where they can."""
    total = 0
    with suppress(psutil.NoSuchProcess):
        for process in (root, *root.children(recursive=True)):
            with suppress(psutil.NoSuchProcess):
                used = process.memory_full_info()
                total += getattr(used, "pss", used.rss)
    return total


def disk_in_use(folder: Path) -> int:
    """A file with several names counts once."""
    files = (path.lstat() for path in folder.rglob("*"))
    return sum({file.st_ino: file.st_size for file in files}.values())


def measure_run(folder: Path, *arguments: str) -> dict[str, float]:
    before, started = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    stored, peak, own = disk_in_use(folder), 0, 0.0
    with (folder / "log.txt").open("a") as log:
        command = [sys.executable, "-m", "previsa", "run", *arguments]
        run = psutil.Popen(command, cwd=folder, stdout=log, stderr=subprocess.STDOUT)
        while run.poll() is None:
            peak, own = max(peak, memory_in_use(run)), sum(run.cpu_times()[:2])
            time.sleep(0.5)
    if run.returncode:
        raise SystemExit((folder / "log.txt").read_text())
    return {
        "wall s": time.perf_counter() - started,
        "CPU s": sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - sum(before[:2]),
        "of it in the main process": own,
        "peak GB": peak / 1e9,
        "disk added, MB": (disk_in_use(folder) - stored) / 1e6,
    }


def catalogue_sales(data: Path | None) -> pd.DataFrame:
    if data:
        return pd.read_parquet(data / "m5_monthly.parquet").drop(columns=["price", "days_listed"])
    sales = panels.synthetic(SERIES, MONTHS).to_frame()
    store, item = np.divmod(pd.factorize(sales.pop("unique_id"))[0], SERIES // 10)
    return sales.assign(
        store_id="S" + pd.Series(store).astype(str), item_id="I" + pd.Series(item).astype(str)
    )


def write_copies(sales: pd.DataFrame, times: int, path: Path) -> None:
    """Each further copy is other stores, which sell a tenth more than the one before."""
    schema = pa.Schema.from_pandas(sales, preserve_index=False)
    with pq.ParquetWriter(path, schema) as writer:
        for copy in range(times):
            stores = sales["store_id"] + (f"-{copy}" if copy else "")
            rows = sales.assign(store_id=stores, y=(sales["y"] * (1 + copy / 10)).round())
            writer.write_table(pa.Table.from_pandas(rows, schema, preserve_index=False))


def two_months(sales: pd.DataFrame, times: int, preset: str, work: Path | None) -> pd.DataFrame:
    """A first run on all but the last month, and the run that adds it."""
    is_last, costs = sales["ds"] == sales["ds"].max(), {}
    with tempfile.TemporaryDirectory(dir=work) as folder:
        for name, rows in (("first", ~is_last), ("next", is_last)):
            write_copies(sales[rows], times, Path(folder, f"{name}.parquet"))
            costs[name] = measure_run(Path(folder), f"{name}.parquet", *FLAGS, "--preset", preset)
    table = pd.DataFrame(costs)
    print(f"\n{times * SERIES:,} series, {preset}, two workers\n{table.round(2).to_string()}", flush=True)
    return table


def show(what: str, found: float, target: float) -> None:
    print(f"{what}: {found:.3g} (target {target:g})", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    panels.add_data_option(parser)
    parser.add_argument("--only", choices=["catalogue", "tenfold"])
    parser.add_argument("--times", type=int, default=10, help="Copies of the catalogue in the large one.")
    parser.add_argument(
        "--work", type=Path, help="Where the workspaces go, if not among the temporary files."
    )
    arguments = parser.parse_args()
    sales, times = catalogue_sales(arguments.data), arguments.times
    if arguments.only != "tenfold":
        costs = two_months(sales, 1, "default", arguments.work)
        show("Peak memory, GB", costs.loc["peak GB"].max(), 3)
        show(
            "The next month's share of the first's CPU",
            costs.at["CPU s", "next"] / costs.at["CPU s", "first"],
            0.1,
        )
        show("Disk for a monthly run with MLflow's copy, MB", costs.at["disk added, MB", "next"], 100)
    if arguments.only != "catalogue":
        small, large = (two_months(sales, count, "fast", arguments.work) for count in (1, times))
        show("Peak memory, GB", large.loc["peak GB"].max(), 6)
        show(
            "Times the CPU of one catalogue",
            large.at["CPU s", "first"] / small.at["CPU s", "first"],
            1.1 * times,
        )
        million = large + (large - small) * (MILLION - times * SERIES) / ((times - 1) * SERIES)
        print(f"\nA million series, on a straight line through these\n{million.round(1).to_string()}")


if __name__ == "__main__":
    main()
