"""Reconciled forecasts on the last 12 months of public hierarchies, which play no part in them.

python -m benchmarks.totals --data DIR tourism_large
python -m benchmarks.totals --data DIR m5_monthly [--items N] [--model NAME] [--peer] [--solver]
"""

import argparse
import resource
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from previsa.models.hierarchy.groups import Hierarchy
from previsa.models.hierarchy.methods import METHODS, BaseForecasts
from previsa.models.hierarchy.reconciliation import Reconciliation, reconcile_forecasts
from previsa.models.hierarchy.totals import totals_table
from previsa.models.panel import Panel
from previsa.models.panel.batches import local_runner
from previsa.models.panel.periods import MONTHLY
from previsa.models.tournament import Tournament, hold_tournament
from previsa.models.uncertainty.columns import forecast_columns, quantile_column
from previsa.settings.forecasting import ForecastSettings

HORIZON = 12
QUANTILES = [level / 100 for level in range(1, 100)]
MOST_SERIES_FOR_CRPS = 5000  # or the quantiles would cost more than the forecasts
KEYS = {"tourism_large": ["region", "purpose"], "m5_monthly": ["item_id", "store_id"]}
LEVELS = {
    "tourism_large": ["state", "zone", "region", "purpose", "state/purpose", "zone/purpose"],
    "m5_monthly": [
        *("state_id", "store_id", "cat_id", "dept_id"),
        *("state_id/cat_id", "state_id/dept_id", "store_id/cat_id", "store_id/dept_id"),
        *("item_id", "item_id/state_id"),
    ],
}
# By column of the published tables, (groups + items, step).
Forecast = dict[str, np.ndarray]


def load(name: str, data: Path, items: int | None, back: int) -> tuple[Panel, np.ndarray]:
    """The panel without its last `back` years, and the year that follows. Each item is in every store."""
    first, second = KEYS[name]
    columns = sorted({first, second, *(part for level in LEVELS[name] for part in level.split("/"))})
    sales = pd.read_parquet(data / f"{name}.parquet", columns=[*columns, "ds", "y"])
    if items:
        names = np.sort(sales[first].unique())
        sales = sales[sales[first].isin(names[np.linspace(0, len(names) - 1, items).astype(int)])]
    sales["unique_id"] = sales[first].astype(str) + "/" + sales[second].astype(str)
    whole = Panel.from_frame(sales, MONTHLY)
    described = sales.drop_duplicates("unique_id").set_index("unique_id").loc[whole.ids]
    whole = replace(whole, attributes={column: described[column].to_numpy(object) for column in columns})
    train = whole.until(whole.periods[-back * HORIZON - 1])
    return train, whole.values[np.isin(whole.ids, train.ids), len(train.periods) :][:, :HORIZON]


def published(panel: Panel, reconciliation: Reconciliation) -> Forecast:
    final = reconciliation.tournament.distribution
    asked = QUANTILES if len(panel.ids) <= MOST_SERIES_FOR_CRPS else []
    totals, items = totals_table(panel, reconciliation, final, asked), forecast_columns(final, asked)
    return {
        name: np.concatenate([totals[name], values]).reshape(-1, HORIZON) for name, values in items.items()
    }


def summed(hierarchy: Hierarchy, items: np.ndarray) -> np.ndarray:
    return np.concatenate([hierarchy.sum(items), items])


def peer(panel: Panel, hierarchy: Hierarchy) -> Forecast:
    """hierarchicalforecast's own recipe: AutoETS for every series, MinT with shrinkage, and its bootstrap."""
    from hierarchicalforecast.methods import MinTrace
    from statsforecast.models import AutoETS

    history = summed(hierarchy, np.nan_to_num(panel.values))
    with warnings.catch_warnings(action="ignore"):
        fits = [AutoETS(season_length=12).forecast(y=y, h=HORIZON, fitted=True) for y in history]
        result = MinTrace("mint_shrink").fit_predict(
            S=summed(hierarchy, np.eye(len(panel.ids))),
            y_hat=np.array([fit["mean"] for fit in fits]),
            y_insample=history,
            y_hat_insample=np.array([fit["fitted"] for fit in fits]),
            level=[80, 95],
            intervals_method="bootstrap",
            num_samples=200,
            seed=0,
        )
    bounds = dict(
        zip(["lo-95", "lo-80", "hi-80", "hi-95"], np.moveaxis(result["quantiles"], 2, 0), strict=True)
    )
    return {name: np.maximum(values, 0) for name, values in ({"forecast": result["mean"]} | bounds).items()}


def score(forecast: Forecast, actual: np.ndarray, levels: np.ndarray) -> pd.DataFrame:
    """By level, in percent. Every level sells the same, so the mean of their CRPS is that of all series."""
    errors = actual - forecast["forecast"]
    shares = {"WAPE": np.abs(errors), "bias": errors}
    if quantile_column(QUANTILES[0]) in forecast:
        misses = ((level, actual - forecast[quantile_column(level)]) for level in QUANTILES)
        shares["CRPS"] = 2 * sum(np.maximum(level * miss, (level - 1) * miss) for level, miss in misses) / 99
    table = pd.DataFrame({name: values.sum(axis=1) for name, values in shares.items()})
    table = table.groupby(levels, sort=False).sum() / actual[0].sum()
    for width in (80, 95) if "lo-80" in forecast else ():
        inside = (forecast[f"lo-{width}"] <= actual) & (actual <= forecast[f"hi-{width}"])
        table[f"in {width}"] = pd.Series(inside.mean(axis=1)).groupby(levels).mean()
    table.loc["mean"] = table.mean()
    return 100 * table


@contextmanager
def timed(what: str) -> Iterator[None]:
    started = time.process_time()
    yield
    print(f"{what}: {time.process_time() - started:.1f} CPU s", flush=True)


def compare(
    panel: Panel, actual: np.ndarray, tournament: Tournament, settings: ForecastSettings, with_peer: bool
) -> None:
    with timed("the groups' tournament and reconciling"):
        reconciliation = reconcile_forecasts(panel, tournament, settings, local_runner())
    hierarchy = reconciliation.hierarchy
    forecasts = {
        reconciliation.method: published(panel, reconciliation),
        "sum of means": {"forecast": summed(hierarchy, tournament.distribution.mean)},
        "sum of forecasts": {"forecast": summed(hierarchy, tournament.point)},
    }
    if with_peer:
        with timed("hierarchicalforecast"):
            forecasts["hierarchicalforecast"] = peer(panel, hierarchy)
    levels = np.concatenate([hierarchy.levels, np.full(len(panel.ids), "series")])
    scores = {name: score(one, summed(hierarchy, actual), levels) for name, one in forecasts.items()}
    print(f"{len(panel.ids):,} series in {len(hierarchy.names):,} groups")
    print(pd.concat(scores, axis=1).round(2).to_string())


def time_solver(panel: Panel, levels: list[str]) -> None:
    """One origin's solves. Items are forecast by their last year's mean, and groups by their last year."""
    hierarchy = Hierarchy.of(panel, levels)
    sales, count = summed(hierarchy, np.nan_to_num(panel.values)), len(hierarchy.names)
    means = sales[:, -HORIZON:].copy()
    means[count:] = means[count:].mean(axis=1, keepdims=True)
    errors = np.diff(sales[:, -19:])
    deviations = np.sqrt(np.mean(errors**2, axis=1, keepdims=True)) + 0.1
    spreads = np.broadcast_to(deviations, means.shape)
    base = BaseForecasts(hierarchy.members, means, spreads, means[count:] > 0, errors / deviations)
    print(f"{len(panel.ids):,} series in {count:,} groups")
    for method in METHODS[1:]:
        with timed(method):
            base.reconciled(method)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("panel", choices=LEVELS)
    parser.add_argument("--data", type=Path, required=True, help="Folder with the panel's Parquet file.")
    parser.add_argument("--items", type=int, help="Take only so many items, evenly spread, in every store.")
    parser.add_argument("--preset", default="default")
    parser.add_argument("--model", action="append", default=[], help="In place of the preset's.")
    parser.add_argument("--back", type=int, default=1, help="Score an earlier year, to tune on: 2 or more.")
    parser.add_argument("--peer", action="store_true", help="Also run hierarchicalforecast, which is dense.")
    parser.add_argument("--solver", action="store_true", help="Only time the solver, on naive forecasts.")
    arguments = parser.parse_args()
    panel, actual = load(arguments.panel, arguments.data, arguments.items, arguments.back)
    settings = ForecastSettings(
        horizon=HORIZON, preset=arguments.preset, models=arguments.model, groups=LEVELS[arguments.panel]
    )
    if arguments.solver:
        time_solver(panel, settings.groups)
    else:
        with timed("the items' tournament"):
            tournament = hold_tournament(panel, settings, local_runner())
        compare(panel, actual, tournament, settings, arguments.peer)
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB")


if __name__ == "__main__":
    main()
