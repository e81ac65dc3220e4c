"""Error and coverage on m5_monthly's last periods, for the series that are young, fading or silent.

python -m benchmarks.life_cycles --data DIR [--sample N] [--horizon H]
"""

import argparse

import numpy as np
import pandas as pd

from benchmarks import panels
from benchmarks.accuracy import Forecast, our_forecast
from previsa.models.evaluation.measures import coverage


def kinds(sales: np.ndarray) -> dict[str, np.ndarray]:
    """Told from the sales alone, so that any release is judged on the same series."""
    young = np.logical_or.accumulate(sales > 0, axis=1).sum(axis=1) < 12
    silent = sales[:, -1] == 0
    fading = ~silent & (sales[:, -3:].mean(axis=1) < sales[:, -15:-3].mean(axis=1) / 2)
    return {
        "under a year old": young,
        "fading": fading,
        "silent": silent,
        "the rest": ~(young | fading | silent),
        "all": np.ones(len(sales), bool),
    }


def score(forecast: Forecast, actual: np.ndarray) -> dict[str, float]:
    """The interval score is the 95% interval's width plus 40 times its misses (Gneiting and Raftery 2007)."""
    low, high, sold = forecast["lo-95"], forecast["hi-95"], actual.sum()
    missed = np.maximum(low - actual, 0) + np.maximum(actual - high, 0)
    return {
        "series": len(actual),
        "WAPE": np.abs(forecast["mean"] - actual).sum() / sold,
        "in 80%": 100 * coverage(actual, forecast["lo-80"], forecast["hi-80"]),
        "in 95%": 100 * coverage(actual, low, high),
        "interval score / sales": (high - low + 40 * missed).sum() / sold,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    panels.add_data_option(parser)
    parser.add_argument("--sample", type=int, default=3000, help="Forecast this many series, evenly spread.")
    parser.add_argument("--horizon", type=int, default=6)
    arguments = parser.parse_args()
    for name in panels.available(["m5_monthly"], arguments.data):
        whole = panels.sample(panels.load(name, arguments.data), arguments.sample)
        train, actual = panels.split(whole, arguments.horizon)
        forecast = our_forecast(train, arguments.horizon)
        rows = {
            kind: score({column: values[members] for column, values in forecast.items()}, actual[members])
            for kind, members in kinds(train.values).items()
        }
        print(pd.DataFrame.from_dict(rows, orient="index").round(3).to_string())


if __name__ == "__main__":
    main()
