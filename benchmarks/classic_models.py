"""The classic models beside R's forecast package, and what they and the grid search cost.

python -m benchmarks.classic_models [--grid]
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
from statsforecast.models import AutoTBATS

from previsa.models.classic import CLASSIC, MODELS, forecast_all
from previsa.models.classic.grid import grid_search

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
TRAINED = 36


def beside_r(sales: pd.Series, reference: pd.Series) -> pd.DataFrame:
    rows = []
    for name, in_r in IN_R.items():
        for product, theirs in reference[in_r].items():
            y, actual = np.split(sales[product], [TRAINED])
            started = time.process_time()
            ours = MODELS[name](12).forecast(y, len(theirs))["mean"]
            seconds = time.process_time() - started
            gap = np.abs(ours - theirs).mean() / np.abs(theirs).mean()
            wapes = [np.abs(made[: len(actual)] - actual).sum() / actual.sum() for made in (ours, theirs)]
            rows.append((name, gap, *wapes, seconds))
    table = pd.DataFrame(rows, columns=["model", "gap", "wape", "wape_r", "cpu_seconds"])
    return table.groupby("model", sort=False).agg(
        {"gap": ["median", "max"], "wape": "mean", "wape_r": "mean", "cpu_seconds": "mean"}
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grid", action="store_true", help="Also time the full grid, which takes minutes.")
    arguments = parser.parse_args()
    sold = pd.read_csv(ROOT / "previsa/data/cosmetics_sales.csv").groupby("product")["quantity"]
    made = pd.read_csv(ROOT / "tests/data/reference/r_forecasts.csv").groupby(["model", "product"])[
        "forecast"
    ]
    sales = sold.apply(lambda quantity: quantity.to_numpy(float))
    print(beside_r(sales, made.apply(np.array)).round(3).to_string())

    y = sales["C1-P02"][:TRAINED]
    jobs = {
        "all 18 models": lambda: forecast_all(CLASSIC, y, 6, 12),
        "statsforecast's AutoTBATS alone": lambda: AutoTBATS(12).forecast(y, 6),
    }
    if arguments.grid:
        jobs["the full grid"] = lambda: print(grid_search(y, 6, 12, holdout=6).reason)
    for name, job in jobs.items():
        started = time.process_time()
        job()
        print(f"{name}: {time.process_time() - started:.1f} CPU seconds on one series of {TRAINED} months")


if __name__ == "__main__":
    main()
