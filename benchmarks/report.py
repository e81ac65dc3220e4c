"""The size of a large report, and the time to write it and to open it.

python -m benchmarks.report [--series 12000] [--runs 13] [--keep DIR]

A few series go through the real pipeline, month after month. Its tables are then repeated under other
names, with noise on every figure so that the copies do not compress better than real series would.
"""

import argparse
import resource
import shutil
import tempfile
import time
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from previsa.tasks.outputs.report.page import write_page
from previsa.tasks.outputs.report.workbook import write_workbook
from previsa.tasks.storage import parts
from previsa.tasks.storage.output import Output
from previsa.tasks.storage.parquet import parquet_writer, read_parquet, to_arrow, write_parquet
from previsa.tasks.storage.runs import Run
from tests.support.browser import browser_page
from tests.support.runs import publish_runs
from tests.support.sales import seasonal_sales

MODELLED, MONTHS, HORIZON = 40, 48, 12
UNSCALED = ["weight", "wape", "bias", "bias_share", "value", "fill_rate"]
SETTINGS = ["limit", "service_level", "lead_time", "review_period", "unit_value"]
STORES_AT_ONCE = 100
OPENINGS = 3
STARTUP_SECONDS = 4  # the browser goes on starting for a while after it answers


def modelled_run(root: Path, runs: int) -> Run:
    sales = seasonal_sales(MODELLED, MONTHS)
    items = pd.DataFrame({"unique_id": sales["unique_id"].unique(), "lead_time": 1, "on_hand": 500})
    items = items.assign(unit_value=2.5, counted_on=sales["ds"].max() + pd.DateOffset(months=1))
    return publish_runs(root, sales, last=runs - 1, items=items, horizon=HORIZON, models=[])[-1]


def repeated(table: pd.DataFrame, sizes: pd.Series, random: np.random.Generator) -> pd.DataFrame:
    """A copy for each store in `sizes`. The copy of the total is that store's group."""
    table = table[table["level"] == "series"] if {"level", "unique_id"} <= set(table) else table
    large = table.take(np.tile(np.arange(len(table)), len(sizes)))
    stores, scales = (np.repeat(values, len(table)) for values in (sizes.index.to_numpy(), sizes.to_numpy()))
    for name in large.select_dtypes(float).columns.difference(SETTINGS):
        large[name] *= random.uniform(0.95, 1.05, len(large)) * (1 if name in UNSCALED else scales)
    large = large.round({"y": 0, "quantity": 0, "order_now": 0})
    if "unique_id" not in large:
        return large.assign(level="store", group=stores)
    keys = {"store": stores, "sku": large["unique_id"]} if "demand_class" in large else {}
    return large.assign(unique_id=stores + "/" + large["unique_id"], **keys)


def large_run(small: Run, series: int, path: Path) -> Run:
    random, stores = np.random.default_rng(0), series // MODELLED
    sizes = pd.Series(random.lognormal(0, 1, stores), [f"Store {number + 1:04d}" for number in range(stores)])
    manifest = small.manifest | {"settings": small.manifest["settings"] | {"groups": ["store"]}}
    run = Run.write(path, Output(), manifest | {"keys": ["store", "sku"]})
    for file in small.path.rglob("*.parquet"):
        target = path / file.relative_to(small.path)
        if file.is_dir() or file.name.startswith(("tournament", "plans")):
            continue
        target.parent.mkdir(exist_ok=True)
        if (table := read_parquet(file)).empty or not {"unique_id", "group"} & set(table):
            shutil.copyfile(file, target)
            continue
        whole = [] if "unique_id" in table else [table]
        copies = (
            repeated(table, sizes[at : at + STORES_AT_ONCE], random)
            for at in range(0, stores, STORES_AT_ONCE)
        )
        with parquet_writer(target, is_private="state" in file.relative_to(small.path).parts) as write:
            for part in chain(whole, copies):
                write(to_arrow(part))
    members = run.table("series", ["store", "unique_id"]).rename(columns={"store": "group"})
    write_parquet(members.assign(level="store"), run.table_path("members"))
    return run


def time_writing(run: Run) -> None:
    for name, write in {"report.html": write_page, "planner.xlsx": write_workbook}.items():
        started = time.process_time()
        write(run, run.path / name)
        seconds, size = time.process_time() - started, (run.path / name).stat().st_size
        print(f"{name}: {size / 1e6:.1f} MB, written in {seconds:.1f} CPU seconds")
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f} GB")


def browser_seconds() -> float:
    return sum(sum(process.cpu_times()[:2]) for process in psutil.Process().children(recursive=True))


def time_in_browser(report: Path) -> pd.DataFrame:
    """Each opening is in a new browser, so nothing is cached."""
    timings = []
    for _ in range(OPENINGS):
        with browser_page() as page:
            time.sleep(STARTUP_SECONDS)
            steps = {
                "open": lambda: (
                    page.goto(report.as_uri()),
                    page.wait_for_selector("#series-table tbody tr"),
                ),
                "search": lambda: (page.fill("#search", "store 000 s03"), page.inner_text("#series-table")),
                "open a series": lambda: (
                    page.press("#search", "Enter"),
                    page.wait_for_selector("#panel canvas"),
                ),
            }
            for name, act in steps.items():
                wall, cpu = time.perf_counter(), browser_seconds()
                act()
                timings.append((name, time.perf_counter() - wall, browser_seconds() - cpu))
            if page.errors or page.blocked:
                raise RuntimeError(f"The report failed in the browser: {page.errors + page.blocked}")
    table = pd.DataFrame(timings, columns=["step", "seconds", "cpu_seconds"])
    return table.groupby("step", sort=False).median()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=12_000)
    parser.add_argument("--runs", type=int, default=13, help="Monthly runs behind the track record.")
    parser.add_argument("--keep", metavar="DIR", type=Path, help="A new folder to leave the large run in.")
    arguments = parser.parse_args()
    parts.MOST_FORECASTS_IN_ONE_FILE //= arguments.series // MODELLED  # so the few take the form of the many
    with tempfile.TemporaryDirectory() as folder:
        small = modelled_run(Path(folder, "small"), arguments.runs)
        run = large_run(small, arguments.series, (arguments.keep or Path(folder, "large")).resolve())
        print(f"{len(run.table('series')):,} series of {MONTHS} months, after {arguments.runs} runs")
        time_writing(run)
        print(time_in_browser(run.path / "report.html").round(2).to_string())


if __name__ == "__main__":
    main()
