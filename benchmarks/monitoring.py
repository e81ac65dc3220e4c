"""False alarms, detection, repair and the cost of an update, all measured through `previsa replay`."""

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

HISTORY, STEADY_MONTHS = 48, 18
MONTHS_BEFORE_SHIFT, MONTHS_AFTER_SHIFT = 4, 10


@dataclass(frozen=True)
class Replay:
    one_step: pd.DataFrame  # the accuracy table's rows for step 1
    accuracy: pd.DataFrame
    alarms: pd.DataFrame  # one row an alarmed series and month
    cpu_seconds: float


def replay(panel: Panel, last: int, *flags: str) -> Replay:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with tempfile.TemporaryDirectory() as folder:
        panel.to_frame().to_parquet(Path(folder, "sales.parquet"))
        command = [sys.executable, "-m", "previsa", "replay", "sales.parquet", "--last", str(last), *flags]
        done = subprocess.run([*command, "--jobs", "1"], cwd=folder, capture_output=True, text=True)
        if done.returncode:
            raise SystemExit(done.stderr)
        accuracy, alarms = (
            pd.read_parquet(Path(folder, "previsa-data", "current", f"{name}.parquet"))
            for name in ("accuracy", "alarms")
        )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    alarms = alarms[alarms["level"] == "series"].drop_duplicates(["unique_id", "ds"])
    cpu_seconds = sum(after[:2]) - sum(before[:2])
    return Replay(accuracy[accuracy["step"] == 1], accuracy, alarms, cpu_seconds)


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


def print_rate(name: str, result: Replay) -> None:
    rate = len(result.alarms) / len(result.one_step)
    print(f"{name}: {rate:.2%} of series-months alarm (textbook Brown: {textbook_rate(result.one_step):.2%})")


def steady(_: Path | None) -> None:
    values, _deviation = steady_series(500, HISTORY + STEADY_MONTHS, seed=1)
    print_rate("steady seasonal series", replay(panels.as_panel(values), STEADY_MONTHS))


def shift(_: Path | None) -> None:
    months = MONTHS_BEFORE_SHIFT + MONTHS_AFTER_SHIFT
    values, deviation = steady_series(600, HISTORY + months, seed=2)
    direction = np.resize([1, 1, -1, -1, 0, 0], len(values))
    values[:, -MONTHS_AFTER_SHIFT:] += 2 * deviation * direction[:, None]
    panel = panels.as_panel(np.maximum(values, 0))
    series = pd.DataFrame({"deviation": deviation[:, 0], "direction": direction}, panel.ids)
    shifted, after = series[series["direction"] != 0], panel.periods[-MONTHS_AFTER_SHIFT:]

    repaired, unrepaired = replay(panel, months), replay(panel, months, "--no-repair")
    early = repaired.alarms[repaired.alarms["ds"].isin(after[:4])].join(
        shifted, "unique_id", "inner", "", "_true"
    )
    caught = early.loc[(early["direction"] == "under") == (early["direction_true"] > 0), "unique_id"]
    print(f"shift of 2 deviations: {caught.nunique() / len(shifted):.1%} caught within four months")
    for name, ids in (("shifted", shifted.index), ("unshifted", series.index.difference(shifted.index))):
        errors = []
        for result in (repaired, unrepaired):
            rows = result.accuracy[
                result.accuracy["origin"].isin(after) & result.accuracy["unique_id"].isin(ids)
            ]
            errors.append(
                ((rows["y"] - rows["forecast"]).abs() / rows["unique_id"].map(series["deviation"])).mean()
            )
        print(
            f"  MAE of {name} series in deviations: {errors[0]:.3f} with the repair, {errors[1]:.3f} without"
        )


def hospital(data: Path | None) -> None:
    panel = panels.load("hospital", data)
    updated, contested = replay(panel, 12), replay(panel, 12, "--recipe-age", "0")
    print_rate("hospital", updated)
    first = replay(panel.until(panel.periods[-13]), 0).cpu_seconds
    print(f"  the first run, a full tournament: {first:.0f} CPU s")
    train = panel.values[:, :-12]
    scale = pd.Series(np.abs(train[:, 12:] - train[:, :-12]).mean(axis=1), panel.ids)
    for name, result in (("monthly updates", updated), ("a tournament each month", contested)):
        rows = result.accuracy
        mase = ((rows["y"] - rows["forecast"]).abs() / rows["unique_id"].map(scale)).mean()
        print(f"  {name}: MASE {mase:.4f}, {(result.cpu_seconds - first) / 12:.0f} CPU s a later run")


def carparts(data: Path | None) -> None:
    print_rate("carparts", replay(panels.sample(panels.load("carparts", data), 800), 12))


def main() -> None:
    parts = {part.__name__: part for part in (steady, shift, hospital, carparts)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, action="append")
    panels.add_data_option(parser)
    arguments = parser.parse_args()
    for name in panels.available(arguments.only or parts, arguments.data):
        parts[name](arguments.data)
        sys.stdout.flush()


if __name__ == "__main__":
    main()
