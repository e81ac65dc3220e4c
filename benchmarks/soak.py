"""Two years of monthly loads through `previsa serve`, with kills and bad files, set beside `previsa replay`.

python -m benchmarks.soak
"""

import argparse
import random
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from previsa.tasks.storage.workspace import Workspace
from tests.support.sales import seasonal_sales
from tests.support.serving import Serve, clean_environment, living

FLAGS = ["--horizon", "6", "--preset", "fast", "--jobs", "1"]
# These tell which files came, which is what differs between the two ways.
PROVENANCE = {"loads", "lineage", "validation"}
LONG_LIVED = {"supervisor": "previsa serve", "Prefect": "prefect_app", "dispatcher": "serving.dispatcher"}
LONG_LIVED |= {"MLflow": "uvicorn"}
# By load. The servers are left alone after these, or a restart would hide any growth in memory.
SERVER_KILLS = {2: "previsa serve", 4: "prefect_app", 6: "previsa serve"}
TERMINATED = 6
RUN_KILLS = {9: "archive", 13: "checkpoints", 17: "runs", 21: "published"}
BAD_FILES = {3: "typo", 10: "bytes", 15: "typo", 20: "empty"}
ALLOWED_GROWTH = 0.05


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--loads", type=int, default=24)
    parser.add_argument("--series", type=int, default=12)
    arguments = parser.parse_args()
    sales = seasonal_sales(arguments.series, 30 + arguments.loads)
    sales.loc[(sales["unique_id"] == "S001") & (sales["ds"] >= "2023-01-01"), "y"] *= 2  # raises alarms
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        memory = soak(folder, sales, arguments.loads)
        sales.to_csv(folder / "all.csv", index=False)
        replay = ["previsa", "replay", "all.csv", "--last", str(arguments.loads), "--workspace", "replayed"]
        subprocess.run([*replay, *FLAGS], cwd=folder, env=clean_environment(folder), check=True)
        return report(folder, memory, arguments.loads)


def soak(folder: Path, sales: pd.DataFrame, loads: int) -> pd.DataFrame:
    """Returns the megabytes of each long-lived process after each load."""
    months, chance, memory = sorted(sales["ds"].unique())[-loads - 1 :], random.Random(0), {}
    with ExitStack() as stack:
        serve = stack.enter_context(Serve(folder, *FLAGS))
        workspace = Workspace.open(serve.root)
        for load, month in enumerate(months):
            rows = sales[sales["ds"] == month] if load else sales[sales["ds"] <= month]
            if load in BAD_FILES:
                typo = rows.to_csv(index=False).replace(".0\n", "O\n", 1)
                serve.drop(f"bad-{load}.csv", {"typo": typo, "bytes": "\0\1\2", "empty": ""}[BAD_FILES[load]])
            serve.drop(f"sales-{load}.csv", rows)
            if victim := SERVER_KILLS.get(load):
                wait_for_stage(serve, "archive", load)
                time.sleep(chance.uniform(0, 3))
                serve.member(victim).send_signal(signal.SIGTERM if load == TERMINATED else signal.SIGKILL)
                if victim == "previsa serve":
                    serve.process.wait(120)
                    serve = stack.enter_context(Serve(folder, *FLAGS))
            elif stage := RUN_KILLS.get(load):
                wait_for_stage(serve, stage, load)
                serve.member("prefect.engine").kill()
            serve.wait_for(lambda serve=serve, month=month: is_done(serve, workspace, month))
            memory[load] = {
                name: serve.member(word).memory_info().rss / 1e6 for name, word in LONG_LIVED.items()
            }
            print(f"load {load}: {workspace.current_id()}, {sum(memory[load].values()):.0f} MB", flush=True)
        states = pd.Series([run["state_name"] for run in serve.flow_runs()]).value_counts()
        print(f"Flow runs: {states.to_dict()}")
    return pd.DataFrame(memory).T


def wait_for_stage(serve: Serve, stage: str, load: int) -> None:
    pattern = {
        "archive": f"archive/*/sales-{load}.csv",
        "checkpoints": "checkpoints/*.pickle",
        "runs": "runs/.draft-*/*.parquet",
        "published": "owed/mlflow.json",
    }[stage]
    deadline = time.monotonic() + 600
    while time.monotonic() < deadline:
        with suppress(FileNotFoundError):  # a draft was renamed during the search
            if any(serve.root.glob(pattern)):
                return
        time.sleep(0.02)
    raise TimeoutError(f"Load {load} never reached {pattern}.\n{serve.output()}")


def is_done(serve: Serve, workspace: Workspace, month: pd.Timestamp) -> bool:
    run = workspace.current()
    if not run or run.origin != month or workspace.is_pending("mlflow"):
        return False
    if not (workspace.prefect_home / "serving.json").exists():
        return False
    with suppress(psutil.NoSuchProcess):
        return not any("prefect.engine" in process.cmdline() for process in living(serve.family()))
    return False


def report(folder: Path, memory: pd.DataFrame, loads: int) -> int:
    served, replayed = (Workspace.open(folder / name) for name in ("previsa-data", "replayed"))
    ours, theirs = served.run(), replayed.run()
    tables = sorted({*ours.table_names, *theirs.table_names} - PROVENANCE)
    different = [name for name in tables if not ours.table(name).equals(theirs.table(name))]
    refused = len(list(served.root.glob("quarantine/*/bad-*.csv")))
    steady = memory.loc[max(SERVER_KILLS) + 2 :]
    print(f"Published runs: {len(served.runs())} (replay: {len(replayed.runs())}); quarantined: {refused}")
    print(f"Tables equal to replay's: {len(tables) - len(different)} of {len(tables)}", *different)
    print(f"Alarms: {len(ours.table('alarms'))}")
    growth = 0.0
    if len(steady) > 1:
        total = steady.sum(axis=1)
        growth = total.iloc[-1] / total.iloc[0] - 1
        print(f"Resident memory in MB, with no restart in between:\n{steady.round(1)}")
        print(f"Growth: {growth:+.1%}, {np.polyfit(total.index, total, 1)[0]:+.2f} MB a load")
    expected = (loads + 1, sum(load <= loads for load in BAD_FILES))
    return int(bool(different) or (len(served.runs()), refused) != expected or growth > ALLOWED_GROWTH)


if __name__ == "__main__":
    sys.exit(main())
