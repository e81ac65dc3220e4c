"""The classic models beside R's forecast package, and what the classic and grid presets cost.

python -m benchmarks.classic_models [--grid]
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import previsa
from previsa.models.candidates.classic import MODELS

ROOT = Path(__file__).parents[1]
IN_R = {
    "Theta": "thetaf",
    "CubicSpline": "splinef",
    "AutoARIMA": "auto.arima",
    "STL-ARIMA": "stlm_arima",
    "STL-ETS": "stlm_ets",
    "AutoETS": "ets",
    "BATS": "bats",
    "NeuralAR": "nnetar",
    "TBATS": "tbats",
    "UCM": "StructTS",
}
TRAINED, HORIZON = 36, 6


def beside_r(sales: pd.DataFrame, reference: pd.DataFrame) -> pd.DataFrame:
    """The gap between the two forecasts, and the WAPE of each on the months that followed."""
    rows = []
    for name, in_r in IN_R.items():
        for product, made in reference[reference["model"] == in_r].groupby("product")["forecast"]:
            y, actual = np.split(sales.loc[sales["unique_id"] == product, "y"].to_numpy(float), [TRAINED])
            started = time.process_time()
            ours, theirs = MODELS[name](12).forecast(y, HORIZON)["mean"], made.to_numpy()
            seconds = time.process_time() - started
            missed = [np.abs(forecast[: len(actual)] - actual).sum() for forecast in (ours, theirs)]
            rows.append(
                (name, np.abs(ours - theirs).sum() / np.abs(theirs).sum(), *missed, actual.sum(), seconds)
            )
    by_model = pd.DataFrame(rows, columns=["model", "gap", "ours", "r", "sold", "cpu"]).groupby(
        "model", sort=False
    )
    totals = by_model.sum()
    table = by_model.agg(median_gap=("gap", "median"), widest_gap=("gap", "max"), cpu_seconds=("cpu", "mean"))
    return table.assign(wape=totals["ours"] / totals["sold"], wape_r=totals["r"] / totals["sold"])


def preset_seconds(sales: pd.DataFrame, product: str, preset: str) -> float:
    """All of the preset: the holdout, the winner's refit, and the backtest behind the intervals."""
    series = sales.loc[sales["unique_id"] == product, ["unique_id", "ds", "y"]][:TRAINED]
    started = time.process_time()
    previsa.forecast(series, horizon=HORIZON, preset=preset, jobs=1)
    return time.process_time() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grid", action="store_true", help="Also time the grid preset, which takes minutes.")
    arguments = parser.parse_args()
    sales = pd.read_csv(ROOT / "previsa/data/cosmetics_sales.csv", parse_dates=["month"])
    sales = sales.rename(columns={"product": "unique_id", "month": "ds", "quantity": "y"})
    reference = pd.read_csv(ROOT / "tests/data/reference/r_forecasts.csv")
    with threadpool_limits(1):
        print(beside_r(sales, reference).round(3).to_string())

    products = reference["product"].unique()
    preset_seconds(sales, products[0], "classic")  # leaves imports out of the timings
    seconds = [preset_seconds(sales, product, "classic") for product in products]
    print(
        f"classic: {np.mean(seconds):.1f} CPU seconds on one series of {TRAINED} months "
        f"({min(seconds):.1f} to {max(seconds):.1f} over {len(products)} products)"
    )
    if arguments.grid:
        print(f"grid: {preset_seconds(sales, products[0], 'grid'):.0f} CPU seconds on {products[0]}")


if __name__ == "__main__":
    main()
