"""CPU, memory and disk of monitoring and the track record, after years of runs on a large catalogue.

A small panel is really run month by month, and its last run is then copied to the catalogue's size.
"""

import argparse
import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import panels
from benchmarks.monitoring import follow, history_of
from previsa.models.evaluation.value_added import value_added
from previsa.models.panel import Panel
from previsa.settings import Settings
from previsa.tasks.monitor import monitor
from previsa.tasks.storage.output import Output
from previsa.tasks.storage.runs import Run

SMALL, HISTORY = 10, 30
SETTINGS = Settings(models=["RecentMean"], jobs=1)


def copies_of(ids: np.ndarray, copies: int) -> np.ndarray:
    """(copy, id)"""
    return np.array([f"{copy:05d}/" for copy in range(copies)], object)[:, None] + ids


def enlarged(frame: pd.DataFrame, copies: int) -> pd.DataFrame:
    """Each copy's numbers differ a little, or they would compress to nothing."""
    if "unique_id" not in frame:
        return frame
    frame = frame[~frame["unique_id"].astype(str).str.startswith("[")]
    codes, ids = pd.factorize(frame["unique_id"].astype(object))
    columns = {"unique_id": copies_of(ids.to_numpy(), copies)[:, codes].ravel()}
    random = np.random.default_rng(0)
    for name in frame.columns.drop("unique_id"):
        columns[name] = np.tile(frame[name].to_numpy(), copies)
        if columns[name].dtype.kind == "f" and name not in ("y", "naive", "seasonal_naive", "limit"):
            columns[name] *= random.uniform(0.9999, 1.0001, len(columns[name]))
    return pd.DataFrame(columns, copy=False)[frame.columns] if len(frame) else frame


def prepare(small: Panel, copies: int, folder: Path) -> None:
    run = follow(small, small.periods[HISTORY:-1], SETTINGS, folder)
    tables = {name: enlarged(run.table(name), copies) for name in ("accuracy", "signals", "alarms")}
    state = {
        f"{part}.{name}": enlarged(frame, copies)
        for part in ("monitor", "record")
        for name, frame in run.state(part).items()
    }
    Run.write(folder / "large", Output(tables, state), {})


def measure(small: Panel, copies: int, folder: Path) -> str:
    panel = replace(
        small, ids=copies_of(small.ids, copies).ravel(), values=np.tile(small.values, (copies, 1))
    )
    start = time.process_time()
    monitoring = monitor.fn(history_of(panel), Run(folder / "large"), SETTINGS)
    value_added(monitoring.accuracy)
    seconds, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    sizes = [
        sum(path.stat().st_size for path in (folder / "large").glob(f"{part}*.parquet"))
        for part in ("", "state/")
    ]
    return (
        f"{len(panel.ids):,} series, {len(monitoring.accuracy):,} scored forecasts: {seconds:.0f} CPU s, "
        f"{peak / 1e6:.1f} GB; on disk {sizes[0] / 1e6:.0f} MB of tables and {sizes[1] / 1e6:.0f} MB of state"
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
