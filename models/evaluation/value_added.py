"""Forecast value added: what each stage gained on the one before it."""

from math import nan

import numpy as np
import pandas as pd

from previsa.models.panel.long_table import Table, as_long, sums_by_period

STAGES = {"naive": "naive", "statistical": "statistical", "final": "forecast"}
SCOPES = ("all", "overridden")
COLUMNS = {
    "scope": "object",
    "stage": "object",
    "forecasts": "int64",
    **dict.fromkeys(["wape", "bias", "value_added", "absolute_error"], "float64"),
}


def value_added(freshest: Table) -> pd.DataFrame:
    """Scores the last forecast published before each period: all of them, and the overridden ones alone."""
    sums, rows = sums_by_period(as_long(freshest).select("ds", "y", *STAGES.values()), _terms).sum(), []
    for scope in SCOPES:
        # Where planners rightly said that nothing would sell, only the error in units can be told.
        count, sold, before = sums[f"{scope} rows"], sums[f"{scope} sold"] or nan, nan
        for stage in STAGES if count else ():
            error, absolute = sums[f"{scope} {stage} error"], sums[f"{scope} {stage} absolute"]
            rows.append(
                (scope, stage, count, absolute / sold, error / sold, before - absolute / sold, absolute)
            )
            before = absolute / sold
    return pd.DataFrame(rows, columns=list(COLUMNS)).astype(COLUMNS)


def _terms(scored: pd.DataFrame) -> dict[str, np.ndarray]:
    actual = scored["y"].to_numpy(float)
    terms = {"rows": np.ones(len(actual)), "sold": np.abs(actual)}
    for stage, column in STAGES.items():
        errors = np.nan_to_num(actual - scored[column].to_numpy(float))
        terms |= {f"{stage} error": errors, f"{stage} absolute": np.abs(errors)}
    counted = dict(zip(SCOPES, [True, (scored["forecast"] != scored["statistical"]).to_numpy()], strict=True))
    return {f"{scope} {name}": values * counted[scope] for scope in SCOPES for name, values in terms.items()}
