"""The errors that the signals run on: published expectations against the actuals as they are known now."""

import numpy as np
import pandas as pd

from previsa.models.monitoring.expectations import GROUP, standardise
from previsa.models.monitoring.groups import sum_by_group
from previsa.models.panel import Panel


def published_errors(expected: pd.DataFrame, panel: Panel, members: pd.DataFrame) -> pd.DataFrame:
    """unique_id, kind, ds, y, forecast, error, z: one row a series or group and period."""
    is_group = expected["kind"] == GROUP
    series = expected[~is_group].merge(panel.to_frame(), on=["unique_id", "ds"], validate="one_to_one")
    # A promotion or a phase-out that a planner foresaw is no news, and no fault for a tournament to repair.
    series = series[(series["y"] - series["final"]).abs() >= (series["y"] - series["forecast"]).abs() / 2]
    # Summing only the members that had a forecast keeps a launch from looking like a bias.
    sums = sum_by_group(series, members, ["ds"], ["y", "forecast"])
    groups = expected[is_group].drop(columns="forecast").merge(sums, on=["unique_id", "ds"])
    rows = pd.concat([series, groups]) if len(groups) else series
    rows = rows.sort_values(["unique_id", "ds"], ignore_index=True)
    rows["error"] = rows["y"] - rows["forecast"]
    rows["z"] = _new_part(standardise(rows["error"], rows["scale"]), rows)
    return rows[["unique_id", "kind", "ds", "y", "forecast", "error", "z"]]


def _new_part(z: pd.Series, rows: pd.DataFrame) -> pd.Series:
    """When several periods arrive at once, the later errors repeat part of the earlier. It counts once."""
    carry = rows["carry"].where(rows["step"] > 1, 0.0)
    return (z - carry * z.groupby(rows["unique_id"]).shift(fill_value=0.0)) / np.sqrt(1 - carry**2)
