"""What the presets cost beside the peer, intervals included, and what a second worker gains.

python -m benchmarks.speed [--data DIR] [--only peer|retail|workers] [--series N]
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeVar

import previsa
from benchmarks import panels
from benchmarks.accuracy import our_forecast, score
from benchmarks.peer import peer_forecast
from benchmarks.retail_panels import TASKS
from benchmarks.retail_peer import one_lightgbm
from previsa.models.panel import Panel
from previsa.models.panel.batches import on_one_thread

HORIZON = 12
Result = TypeVar("Result")


def cpu_seconds(work: Callable[[], Result]) -> tuple[float, Result]:
    started = time.process_time()
    result = on_one_thread(lambda call: call(), work)
    return time.process_time() - started, result


def hospital(data: Path | None, series: int) -> Panel:
    if panels.available(["hospital"], data):
        return panels.sample(panels.load("hospital", data), series)
    print("Synthetic series of the same length take its place.")
    sales = panels.synthetic(2 * series, 84).values
    return panels.as_panel(sales[(sales > 0).all(axis=1)][:series])


def peer(data: Path | None, series: int | None) -> None:
    train, actual = panels.split(hospital(data, series or 200), HORIZON)
    runs = {"peer": partial(peer_forecast, train, HORIZON)}
    runs |= {preset: partial(our_forecast, train, HORIZON, preset) for preset in ("default", "fast")}
    seconds = {}
    for name, run in runs.items():
        seconds[name], forecast = cpu_seconds(run)
        share, mase = seconds[name] / seconds["peer"], score(forecast, train, actual)["MASE"]
        target = " (target 0.10)" if name == "default" else ""
        print(
            f"{name}: {seconds[name]:.1f} CPU s, {share:.3f} of the peer's{target}; MASE {mase:.3f}",
            flush=True,
        )


def retail(data: Path | None, _: int | None) -> None:
    """`previsa.forecast` as a notebook calls it: from frames, with its backtest, intervals and total."""
    if data is None:
        print("Left out: pasta and Rossmann. Give their folder with --data DIR (make bench DATA=DIR).")
        return
    for name, target in (("pasta-weekly", "8 CPU s"), ("rossmann-daily", "6 times")):
        task = TASKS[name]
        rows, whole = task.read(data), task.panel(data)
        known = whole.until(whole.periods[-task.horizon - 1])
        sales, plan = rows[rows["ds"] <= known.origin], rows[rows["ds"] > known.origin].drop(columns="y")
        options = {
            "drivers": task.drivers,
            "future": plan if task.drivers else None,
            "missing_rows": "unknown",
        }
        with warnings.catch_warnings(action="ignore"):
            ours = cpu_seconds(partial(previsa.forecast, sales, task.horizon, **options))[0]
        theirs = cpu_seconds(partial(one_lightgbm, known, task.horizon))[0]
        print(
            f"{name}, {len(known.ids):,} series: {ours:.1f} CPU s, {ours / theirs:.1f} times one LightGBM's "
            f"{theirs:.1f} (target {target})",
            flush=True,
        )


def workers(_: Path | None, series: int | None) -> None:
    """Wall time, the start of the workers included: this needs an idle machine."""
    panel, seconds = panels.synthetic(series or 3000, 48), []
    for jobs in (1, 2):
        started = time.perf_counter()
        our_forecast(panel, HORIZON, jobs=jobs)
        seconds.append(time.perf_counter() - started)
    print(
        f"{len(panel.ids)} series: {seconds[0]:.0f} s with one worker and {seconds[1]:.0f} s with two, "
        f"{seconds[0] / seconds[1]:.2f} times as fast"
    )


def main() -> None:
    parts = {part.__name__: part for part in (peer, retail, workers)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, action="append")
    parser.add_argument("--series", type=int, help="How many series, in place of each part's own number.")
    panels.add_data_option(parser)
    arguments = parser.parse_args()
    for name in arguments.only or parts:
        parts[name](arguments.data, arguments.series)


if __name__ == "__main__":
    main()
