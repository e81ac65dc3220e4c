"""CPU, memory and disk of monitoring and the track record, after years of runs on a large catalogue.

A small panel is really run month by month, and its last run is then copied to the catalogue's size, with
noise on the forecasts. The next month is measured on that.
"""

import argparse
import multiprocessing
import resource
import shutil
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from benchmarks import panels
from benchmarks.monitoring import follow, history_of
from previsa.models.evaluation.track_record import accuracy_by_period
from previsa.models.evaluation.value_added import value_added
from previsa.models.hierarchy.accuracy import published_accuracy
from previsa.models.hierarchy.groups import Hierarchy
from previsa.models.monitoring.groups import memberships
from previsa.models.monitoring.review import review
from previsa.models.panel import Panel
from previsa.settings import Settings
from previsa.tasks.monitor import monitor
from previsa.tasks.storage import parts
from previsa.tasks.storage.parquet import parquet_writer, read_parquet, to_arrow, write_parquet
from previsa.tasks.storage.runs import Run

SMALL, HISTORY, COPIES_AT_ONCE = 10, 30, 1600
SETTINGS = Settings(models=["RecentMean"], jobs=1)


def copies_of(ids: np.ndarray, copies: range) -> np.ndarray:
    """(copy, id)"""
    return np.array([f"{copy:06d}/" for copy in copies], object)[:, None] + ids


def enlarged(frame: pd.DataFrame, copies: range, random: np.random.Generator) -> pd.DataFrame:
    """Each copy's numbers differ a little, or they would compress to nothing."""
    frame = frame[~frame["unique_id"].astype(str).str.startswith("[")]
    codes, ids = pd.factorize(frame["unique_id"].astype(object))
    columns = {"unique_id": copies_of(ids.to_numpy(), copies)[:, codes].ravel()}
    for name in frame.columns.drop("unique_id"):
        columns[name] = frame[name].array.take(np.tile(np.arange(len(frame)), len(copies)))
        if columns[name].dtype.kind == "f" and name not in ("y", "naive", "seasonal_naive", "limit"):
            noise = random.uniform(0.99, 1.01, len(columns[name])).astype(frame[name].dtype)
            columns[name] = columns[name] * noise
    return pd.DataFrame(columns, copy=False)[frame.columns]


def large_panel(small: Panel, copies: int) -> Panel:
    ids = copies_of(small.ids, range(copies)).ravel()
    return replace(small, ids=ids, values=np.tile(small.values, (copies, 1)))


def prepare(small: Panel, copies: int, folder: Path) -> None:
    parts.MOST_FORECASTS_IN_ONE_FILE //= copies  # so the few take the form of the many
    run, random = follow(small, small.periods[HISTORY:-1], SETTINGS, folder), np.random.default_rng(0)
    large = Run(shutil.copytree(run.path, folder / "large", ignore=shutil.ignore_patterns("tournament*")))
    for file in [file for file in large.path.rglob("*.parquet") if file.is_file()]:
        if "unique_id" in (frame := read_parquet(file)) and len(frame) and "residuals" not in file.name:
            with parquet_writer(file, is_private=file.is_relative_to(large.path / "state")) as write:
                for start in range(0, copies, COPIES_AT_ONCE):
                    write(to_arrow(enlarged(frame, range(copies)[start : start + COPIES_AT_ONCE], random)))
    # The noise has changed the errors, and the next run must not take that for a restatement.
    panel = large_panel(small.until(small.periods[-2]), copies)
    reviewed, _ = review(
        panel, memberships(history_of(panel).attributes), large.long_state("monitor"), SETTINGS
    )
    write_parquet(reviewed.state.digests, large.table_path("monitor.digests"))


def measure(small: Panel, copies: int, folder: Path) -> str:
    panel, previous = large_panel(small, copies), Run(folder / "large")
    start, held = time.process_time(), psutil.Process().memory_info().rss
    monitoring = monitor.fn(history_of(panel), previous, SETTINGS, scratch=folder)
    value_added(monitoring.freshest)
    published_accuracy(monitoring.freshest, panel.ids, Hierarchy.of(panel, []))
    accuracy_by_period(monitoring.freshest)
    run = Run.write(folder / "next", monitoring.output, {})
    seconds, peak = time.process_time() - start, 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    before, after = (
        {file.stat().st_ino: file.stat().st_size for file in one.path.rglob("*")} for one in (previous, run)
    )
    added, scored = (
        sum(after[file] for file in after.keys() - before.keys()),
        run.long_table("accuracy", ["step"]),
    )
    return (
        f"{len(panel.ids):,} series, {sum(map(len, scored)):,} scored forecasts: {seconds:.1f} CPU s, and "
        f"{(peak - held) / 1e9:.2f} GB above the {held / 1e9:.2f} at the start. "
        f"The record has {sum(after.values()) / 1e6:.0f} MB, of which {added / 1e6:.0f} are new."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=30_490)
    parser.add_argument("--runs", type=int, default=36)
    arguments = parser.parse_args()
    small = panels.synthetic(SMALL, HISTORY + arguments.runs + 1)
    with tempfile.TemporaryDirectory() as folder:
        for work in (prepare, measure):
            # A process each, so that the peak memory is the measured step's own.
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                result = pool.submit(work, small, arguments.series // SMALL, Path(folder)).result()
    print(result)


if __name__ == "__main__":
    main()
