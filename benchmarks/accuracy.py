"""A preset's accuracy on the last periods of public panels, which play no part in the forecasts.

python -m benchmarks.accuracy [PANEL ...] [--data DIR] [--preset NAME] [--sample N] [--peer]
"""

import argparse
import sys
import time

import numpy as np
import pandas as pd

from benchmarks import panels
from benchmarks.peer import peer_forecast
from previsa.models.evaluation.measures import coverage, measure_all, seasonal_scale
from previsa.models.panel import Panel
from previsa.models.panel.batches import local_runner
from previsa.models.tournament import hold_tournament
from previsa.settings.forecasting import ForecastSettings

Forecast = dict[str, np.ndarray]


def our_forecast(panel: Panel, horizon: int, preset: str = "default", jobs: int = 1) -> Forecast:
    settings = ForecastSettings(horizon=horizon, preset=preset)
    table = hold_tournament(panel, settings, local_runner(jobs)).forecasts
    # The point forecast goes by statsforecast's name, as the peer's does.
    columns = {"mean": "forecast"} | {name: name for name in ("lo-80", "hi-80", "lo-95", "hi-95")}
    return {name: table[column].to_numpy().reshape(-1, horizon) for name, column in columns.items()}


def score(forecast: Forecast, train: Panel, actual: np.ndarray) -> dict[str, float]:
    """Plain means over the series whose seasonal differences are not all zero."""
    season = train.frequency.season_length
    scored = seasonal_scale(train.values, season) > 0
    actual, forecast = actual[scored], {name: values[scored] for name, values in forecast.items()}
    errors = measure_all(actual, forecast["mean"], train.values[scored], season)
    return {
        "MASE": errors["mase"].mean(),
        "sMAPE": errors["smape"].mean(),
        "RMSSE": errors["rmsse"].mean(),
        "total %": 100 * (forecast["mean"].sum() / actual.sum() - 1),
        **{
            f"in {level}%": 100 * coverage(actual, forecast[f"lo-{level}"], forecast[f"hi-{level}"])
            for level in (80, 95)
        },
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("panels", nargs="*", help=f"Some of: {', '.join(panels.HORIZONS)}.")
    panels.add_data_option(parser)
    parser.add_argument("--preset", default="default")
    parser.add_argument("--sample", type=int, help="Score only this many series, evenly spread.")
    parser.add_argument("--peer", action="store_true", help="Also run the peer: about 1 CPU second a series.")
    arguments = parser.parse_args()
    rows = {}
    for name in panels.available(arguments.panels or panels.HORIZONS, arguments.data):
        horizon, whole = panels.HORIZONS[name], panels.load(name, arguments.data)
        train, actual = panels.split(panels.sample(whole, arguments.sample or len(whole.ids)), horizon)
        for who in [arguments.preset, *["peer"] * arguments.peer]:
            print(f"{name}, {who}...", file=sys.stderr, flush=True)
            started = time.process_time()
            forecast = peer_forecast(train, horizon) if who == "peer" else our_forecast(train, horizon, who)
            cost = {"CPU s": time.process_time() - started}
            rows[name, who] = {"series": len(actual), "h": horizon} | score(forecast, train, actual) | cost
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(table.round(1).assign(**table.round({"sMAPE": 2}).round(3)[["MASE", "sMAPE", "RMSSE"]]).to_string())


if __name__ == "__main__":
    main()
