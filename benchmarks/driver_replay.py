"""The alarm rate on Rossmann's daily sales, through `previsa replay` with and without a driver file."""

import argparse
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

DRIVERS = ["open", "promo", "state_holiday", "school_holiday"]
HORIZON = 14


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="The folder of rossmann.parquet.")
    parser.add_argument("--stores", type=int, default=60)
    parser.add_argument("--last", type=int, default=21, help="Days that arrive one by one.")
    parser.add_argument("--no-drivers", action="store_true", help="Replay the sales alone.")
    arguments = parser.parse_args()
    rows = pd.read_parquet(arguments.data / "rossmann.parquet")
    stores = rows["store"].drop_duplicates().sample(arguments.stores, random_state=0)
    rows = rows[rows["store"].isin(stores)]
    flags = [
        "--last",
        str(arguments.last),
        "--freq",
        "daily",
        f"--horizon={HORIZON}",
        "--missing-rows",
        "unknown",
    ]
    if not arguments.no_drivers:
        flags += ["--driver-file", "drivers.csv", *(f"--drivers={name}" for name in DRIVERS)]
    with tempfile.TemporaryDirectory() as folder:
        sales = rows[rows["ds"] <= rows["ds"].max() - pd.Timedelta(days=HORIZON)]  # the plan runs on
        sales[["store", "ds", "y"]].to_csv(Path(folder, "sales.csv"), index=False)
        rows[["store", "ds", *DRIVERS]].to_csv(Path(folder, "drivers.csv"), index=False)
        command = [sys.executable, "-m", "previsa", "replay", "sales.csv", *flags, "--jobs", "1"]
        subprocess.run(command, cwd=folder, stdout=subprocess.DEVNULL, check=True)
        accuracy, alarms = (
            pd.read_parquet(Path(folder, "previsa-data", "current", f"{name}.parquet"))
            for name in ("accuracy", "alarms")
        )
    scored = accuracy[(accuracy["step"] == 1) & (accuracy["y"] > 0)]
    alarms = alarms[alarms["level"] == "series"].drop_duplicates(["unique_id", "ds"])
    error = (scored["y"] - scored["forecast"]).abs().sum() / scored["y"].sum()
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) / (arguments.last + 1)
    print(f"{len(alarms)} alarms in {len(scored):,} open store-days ({len(alarms) / len(scored):.2%})")
    print(f"A day ahead, forecasts were off by {error:.1%} of sales. A run took {seconds:.1f} CPU seconds.")
    if len(alarms):
        print(alarms.groupby("ds").size().rename("alarms").to_string())


if __name__ == "__main__":
    main()
