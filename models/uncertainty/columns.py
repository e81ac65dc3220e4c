"""The columns that a distribution fills in a table of forecasts."""

from collections.abc import Sequence

import numpy as np

from previsa.models.panel.intervals import INTERVALS
from previsa.models.uncertainty.distribution import Distribution


def quantile_column(level: float) -> str:
    return f"q{np.format_float_positional(level)}"


def forecast_columns(distribution: Distribution, quantiles: Sequence[float] = ()) -> dict[str, np.ndarray]:
    """`forecast`, the intervals, `mean` and the quantiles, each by series and then by step."""
    point, asked = distribution.point, sorted(set(quantiles))
    found = distribution.quantiles([*INTERVALS.values(), *asked])
    columns = {"forecast": point}
    for (name, level), bound in zip(INTERVALS.items(), found, strict=False):
        # A slow mover's forecast can lie above its 90% quantile, but an interval should hold it.
        columns[name] = (np.minimum if level < 0.5 else np.maximum)(bound, point)
    columns["mean"] = distribution.mean
    columns |= dict(zip(map(quantile_column, asked), found[len(INTERVALS) :], strict=True))
    return {name: values.ravel() for name, values in columns.items()}
