"""False alarms and detection, from the steps of a run; repair and an update's cost, from `previsa replay`."""

import argparse
import resource
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import panels
from previsa.models.monitoring.signals import SIGNALS, Constants, Tracker
from previsa.models.panel import Panel
from previsa.models.panel.batches import local_runner
from previsa.settings import Settings
from previsa.tasks.monitor import monitor, record_forecasts
from previsa.tasks.storage.history import History
from previsa.tasks.storage.output import Output
from previsa.tasks.storage.runs import Run
from previsa.tasks.tournament import forecast

HISTORY, STEADY_MONTHS = 48, 18
MONTHS_BEFORE_SHIFT, MONTHS_AFTER_SHIFT = 4, 10


@dataclass(frozen=True)
class Replay:
    accuracy: pd.DataFrame
    cpu_seconds: float


def replay(panel: Panel, last: int, *flags: str) -> Replay:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with tempfile.TemporaryDirectory() as folder:
        panel.to_frame().to_parquet(Path(folder, "sales.parquet"))
        command = [sys.executable, "-m", "previsa", "replay", "sales.parquet", "--last", str(last), *flags]
        done = subprocess.run([*command, "--jobs", "1"], cwd=folder, capture_output=True, text=True)
        if done.returncode:
            raise SystemExit(done.stderr)
        accuracy = pd.read_parquet(Path(folder, "previsa-data", "current", "accuracy.parquet"))
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return Replay(accuracy, sum(after[:2]) - sum(before[:2]))


def history_of(panel: Panel) -> History:
    return History(panel, pd.DataFrame({"unique_id": panel.ids}), [], Output())


def follow(panel: Panel, origins: pd.DatetimeIndex, settings: Settings, folder: Path) -> Run:
    """The steps of a run that bear on alarms, at each of `origins`; returns the last run."""
    run = None
    for number, origin in enumerate(origins):
        history = history_of(panel.until(origin))
        monitoring = monitor.fn(history, run, settings)
        tournament, modelled = forecast.fn(history, monitoring, run, settings, local_runner(1))
        forecasts = tournament.forecasts.assign(statistical=tournament.forecasts["forecast"])
        recorded = record_forecasts.fn(monitoring, history.panel, tournament, forecasts)
        run = Run.write(folder / str(number), monitoring.output | modelled | recorded, {})
    return run


def watched(panel: Panel, last: int) -> dict[str, pd.DataFrame]:
    """The monitoring tables after the last periods have arrived one by one."""
    settings = Settings(jobs=1)
    with tempfile.TemporaryDirectory() as folder:
        run = follow(panel, panel.periods[-last - 1 : -1], settings, Path(folder))
        monitoring = monitor.fn(history_of(panel), run, settings)
        run = Run.write(Path(folder, "last"), monitoring.output, {})
        return {name: run.table(name) for name in run.table_names}


def cells(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["level"] == "series"].drop_duplicates(["unique_id", "ds"])


def steady_series(count: int, months: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Seasonal series and their noise's deviation. Odd rows have skewed noise, even rows normal."""
    random = np.random.default_rng(seed)
    level = random.lognormal(6, 1, (count, 1))
    phase = np.arange(months) / 12 + random.random((count, 1))
    mean = level * (1 + random.uniform(0.1, 0.4, (count, 1)) * np.sin(2 * np.pi * phase))
    noise = random.standard_normal((count, months))
    noise[1::2] = (random.gamma(6, size=noise[1::2].shape) - 6) / np.sqrt(6)
    deviation = level * random.uniform(0.04, 0.12, (count, 1))
    return np.maximum(mean + deviation * noise, 0), deviation


def textbook_rate(one_step: pd.DataFrame, start_months: int = 3) -> float:
    """The peer: Brown's signal at ±6 with w = 0.1 on the same errors, its MAD started from the first few."""
    errors = one_step.assign(error=one_step["y"] - one_step["forecast"])
    errors = errors.pivot(index="ds", columns="unique_id", values="error").fillna(0).to_numpy()
    start, constants = errors[:start_months], Constants(0.1, 0.1)
    tracker, alarms = Tracker.start(np.abs(start).mean(axis=0), (start**2).mean(axis=0)), []
    for error in errors[start_months:]:
        tracker = tracker.observe(error, constants)
        alarms.append(np.abs(SIGNALS["brown"](tracker, constants)) > 6)
        tracker = tracker.rescale(error, constants).restart(alarms[-1])
    return float(np.mean(alarms))


def print_rate(name: str, tables: dict[str, pd.DataFrame]) -> None:
    rate = len(cells(tables["alarms"])) / len(cells(tables["signals"]))
    peer = textbook_rate(tables["accuracy"].query("step == 1"))
    print(f"{name}: {rate:.2%} of series-months alarm (textbook Brown: {peer:.2%})")


def steady(_: Path | None) -> None:
    values, _deviation = steady_series(500, HISTORY + STEADY_MONTHS, seed=1)
    print_rate("steady seasonal series", watched(panels.as_panel(values), STEADY_MONTHS))


def shifted_series() -> tuple[Panel, pd.DataFrame]:
    """The panel, and each series' deviation and the direction of its shift."""
    values, deviation = steady_series(600, HISTORY + MONTHS_BEFORE_SHIFT + MONTHS_AFTER_SHIFT, seed=2)
    direction = np.resize([1, 1, -1, -1, 0, 0], len(values))
    values[:, -MONTHS_AFTER_SHIFT:] += 2 * deviation * direction[:, None]
    panel = panels.as_panel(np.maximum(values, 0))
    return panel, pd.DataFrame({"deviation": deviation[:, 0], "direction": direction}, panel.ids)


def shift(_: Path | None) -> None:
    panel, series = shifted_series()
    after, sides = panel.periods[-MONTHS_AFTER_SHIFT:][:4], series["direction"]
    tables = watched(panel.until(after[-1]), MONTHS_BEFORE_SHIFT + len(after))
    early = tables["alarms"][tables["alarms"]["ds"].isin(after)]
    caught = early.loc[np.sign(early["value"]) == early["unique_id"].map(sides), "unique_id"]
    print(f"shift of 2 deviations: {caught.nunique() / (sides != 0).sum():.1%} caught within four months")
    false, judged = (
        (~rows["ds"].isin(after) | (rows["unique_id"].map(sides) == 0)).sum()
        for rows in (cells(tables["alarms"]), cells(tables["signals"]))
    )
    print(f"  where nothing had shifted, {false / judged:.2%} of series-months alarm")


def repair(_: Path | None) -> None:
    (panel, series), months = shifted_series(), MONTHS_BEFORE_SHIFT + MONTHS_AFTER_SHIFT
    shifted, after = series[series["direction"] != 0], panel.periods[-MONTHS_AFTER_SHIFT:]
    repaired, unrepaired = replay(panel, months), replay(panel, months, "--no-repair")
    for name, ids in (("shifted", shifted.index), ("unshifted", series.index.difference(shifted.index))):
        errors = []
        for result in (repaired, unrepaired):
            rows = result.accuracy[
                result.accuracy["origin"].isin(after) & result.accuracy["unique_id"].isin(ids)
            ]
            errors.append(
                ((rows["y"] - rows["forecast"]).abs() / rows["unique_id"].map(series["deviation"])).mean()
            )
        print(f"MAE of {name} series in deviations: {errors[0]:.3f} with the repair, {errors[1]:.3f} without")


def hospital(data: Path | None) -> None:
    print_rate("hospital", watched(panels.sample(panels.load("hospital", data), 300), 12))


def cost(data: Path | None) -> None:
    if not panels.available(["hospital"], data):
        return
    panel = panels.load("hospital", data)
    updated, contested = replay(panel, 12), replay(panel, 12, "--recipe-age", "0")
    first = replay(panel.until(panel.periods[-13]), 0).cpu_seconds
    print(f"hospital, the first run, a full tournament: {first:.0f} CPU s")
    train = panel.values[:, :-12]
    scale = pd.Series(np.abs(train[:, 12:] - train[:, :-12]).mean(axis=1), panel.ids)
    for name, result in (("monthly updates", updated), ("a tournament each month", contested)):
        rows = result.accuracy
        mase = ((rows["y"] - rows["forecast"]).abs() / rows["unique_id"].map(scale)).mean()
        print(f"  {name}: MASE {mase:.4f}, {(result.cpu_seconds - first) / 12:.0f} CPU s a later run")


def carparts(data: Path | None) -> None:
    print_rate("carparts", watched(panels.sample(panels.load("carparts", data), 400), 12))


def main() -> None:
    parts = {part.__name__: part for part in (steady, shift, hospital, carparts, repair, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, action="append")
    panels.add_data_option(parser)
    arguments = parser.parse_args()
    for name in panels.available(arguments.only or parts, arguments.data):
        parts[name](arguments.data)
        sys.stdout.flush()


if __name__ == "__main__":
    main()
