"""Forecast value added: what each stage gained on the one before it."""

from math import nan

import pandas as pd

from previsa.models.evaluation.track_record import freshest

STAGES = {"naive": "naive", "statistical": "statistical", "final": "forecast"}
COLUMNS = {
    "scope": "object",
    "stage": "object",
    "forecasts": "int64",
    **dict.fromkeys(["wape", "bias", "value_added", "absolute_error"], "float64"),
}


def value_added(accuracy: pd.DataFrame) -> pd.DataFrame:
    """Scores the last forecast published before each period: all of them, and the overridden ones alone."""
    latest = freshest(accuracy)
    scopes = {"all": latest, "overridden": latest[latest["forecast"] != latest["statistical"]]}
    rows = []
    for scope, scored in scopes.items():
        # Where planners rightly said that nothing would sell, only the error in units can be told.
        sold, before = scored["y"].abs().sum() or nan, nan
        for stage, column in STAGES.items() if len(scored) else ():
            errors = scored["y"] - scored[column]
            wape = errors.abs().sum() / sold
            rows.append(
                (scope, stage, len(scored), wape, errors.sum() / sold, before - wape, errors.abs().sum())
            )
            before = wape
    return pd.DataFrame(rows, columns=list(COLUMNS)).astype(COLUMNS)
