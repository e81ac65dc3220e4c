"""Accuracy, coverage and CPU on daily and weekly retail panels, with one set of settings.

python -m benchmarks.retail [TASK ...] --data DIR [--peer] [--earlier N] [--every N]
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.retail_panels import TASKS, Task
from benchmarks.retail_peer import one_lightgbm, seasonal_naive
from previsa.models.evaluation.measures import coverage, seasonal_scale
from previsa.models.panel import Panel
from previsa.models.panel.arrays import average, ratio
from previsa.models.panel.batches import local_runner
from previsa.models.tournament import hold_tournament
from previsa.settings.forecasting import ForecastSettings


def score_window(whole: Panel, task: Task, length: int, with_peer: bool) -> dict[str, float]:
    whole = whole.take(np.flatnonzero(~np.isnan(whole.values[:, length - 1])))
    known, actual = whole.until(whole.periods[length - 1]), whole.observed[:, length : length + task.horizon]
    scale, scored = seasonal_scale(known.observed, task.lag)[:, None], ~np.isnan(actual)

    def mase(forecast: np.ndarray) -> float:
        return float(average(ratio(np.abs(actual - forecast), scale).ravel()))

    started = time.process_time()
    table = hold_tournament(known, ForecastSettings(horizon=task.horizon), local_runner()).forecasts
    scores = {"CPU s": time.process_time() - started}
    ours = {name: column.to_numpy().reshape(actual.shape) for name, column in table.items()}
    scores |= {"MASE": mase(ours["forecast"]), "naive": mase(seasonal_naive(known, task.horizon, task.lag))}
    for level in (80, 95):
        bounds = (ours[f"{side}-{level}"][scored] for side in ("lo", "hi"))
        scores[f"in {level}%"] = 100 * coverage(actual[scored], *bounds)
    scores["mean %"] = 100 * (ours["mean"][scored].sum() / actual[scored].sum() - 1)
    if with_peer:
        started = time.process_time()
        scores |= {
            "peer": mase(one_lightgbm(known, task.horizon)),
            "peer CPU s": time.process_time() - started,
        }
    return scores


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", help=f"Some of: {', '.join(TASKS)}.")
    parser.add_argument("--data", type=Path, required=True, help="Folder of the panels' Parquet files.")
    parser.add_argument("--peer", action="store_true", help="Also run the one LightGBM.")
    parser.add_argument("--earlier", type=int, help="Score this many windows before the scored ones instead.")
    parser.add_argument("--every", type=int, default=1, help="Take only every Nth series.")
    arguments = parser.parse_args()
    for name in arguments.tasks or TASKS:
        task = TASKS[name]
        whole = task.panel(arguments.data)
        whole = whole.take(np.arange(0, len(whole.ids), arguments.every))
        first = len(whole.periods) - task.horizon * (task.windows + (arguments.earlier or 0))
        if first < 1:
            parser.error(f"{name} is too short for {arguments.earlier} earlier windows.")
        lengths = first + task.horizon * np.arange(arguments.earlier or task.windows)
        rows = {length: score_window(whole, task, length, arguments.peer) for length in lengths}
        table = pd.DataFrame(rows.values(), whole.periods[lengths].strftime("%Y-%m-%d"))
        table.loc["mean"] = table.mean()
        print(f"{name}, {len(whole.ids):,} series\n{table.round(3).to_string()}\n", flush=True)


if __name__ == "__main__":
    main()
