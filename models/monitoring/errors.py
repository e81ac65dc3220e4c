"""The errors that the signals run on: published expectations against the actuals as they are known now."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from previsa.models.monitoring.evidence import telling_sales
from previsa.models.monitoring.expectations import GROUP, standardise
from previsa.models.monitoring.groups import Watched
from previsa.models.panel import Panel
from previsa.models.panel.arrays import ratio


@dataclass(frozen=True)
class Errors:
    """Matrices are (row, period). `error` and `z` are NaN where there is nothing to judge."""

    watched: Watched
    periods: pd.DatetimeIndex
    kind: np.ndarray
    forecast: np.ndarray
    error: np.ndarray
    z: np.ndarray
    value: np.ndarray  # the error in money; NaN where no unit value is known


def published_errors(
    expected: pd.DataFrame, panel: Panel, watched: Watched, unit_values: np.ndarray
) -> Errors:
    periods, series = panel.periods[panel.periods >= expected["ds"].min()], np.s_[: watched.series]
    rows, columns = watched.rows(expected["unique_id"]), periods.get_indexer(expected["ds"])
    kinds = expected["kind"].cat.codes.to_numpy()
    met = np.flatnonzero((rows >= 0) & (columns >= 0) & ((kinds == GROUP) == (rows >= watched.series)))
    cells = rows[met], columns[met]

    def matrix(values: pd.Series | np.ndarray, missing: float = np.nan) -> np.ndarray:
        spread = np.full((len(watched.ids), len(periods)), missing)
        spread[cells] = np.asarray(values)[met]
        return spread

    forecast, scale = matrix(expected["forecast"])[series], matrix(expected["scale"])
    sales = telling_sales(panel, len(periods))
    error = sales - forecast
    # A promotion or a phase-out that a planner foresaw is no news, and no fault for a tournament to repair.
    error[np.abs(sales - matrix(expected["final"])[series]) < np.abs(error) / 2] = np.nan
    error[matrix(expected["closed"], False)[series] & (sales == 0)] = np.nan
    # Summing only the members that are judged keeps a launch or a stock-out from looking like a bias.
    judged = ~np.isnan(error)
    mean = np.where(judged, matrix(expected["mean"])[series], np.nan)
    scale[watched.series :] = _scale_of_part(scale, judged, watched)
    value = np.concatenate(
        [error * unit_values[:, None], watched.sums((sales - mean) * unit_values[:, None])]
    )
    error = np.concatenate([error, watched.sums(sales - mean)])
    z = standardise(error + matrix(expected["held"]), scale)
    _keep_new_part(z, matrix(expected["step"], 0), matrix(expected["carry"]))
    forecast = np.concatenate([forecast, watched.sums(mean)])
    return Errors(
        watched, periods, matrix(kinds, -1), forecast, np.where(np.isnan(z), np.nan, error), z, value
    )


def _scale_of_part(scale: np.ndarray, judged: np.ndarray, watched: Watched) -> np.ndarray:
    """Each group's scale for its judged members alone, at the correlation that its scale implies for all."""
    own, whole = scale[: watched.series], scale[watched.series :]
    part = np.where(judged, own, np.nan)
    apart, together = watched.sums(own**2), watched.sums(own) ** 2
    correlation = np.clip(ratio(whole**2 - apart, together - apart, 0), 0, 1)
    variance = (1 - correlation) * watched.sums(part**2) + correlation * watched.sums(part) ** 2
    return whole * np.sqrt(ratio(variance, (1 - correlation) * apart + correlation * together, 1))


def _keep_new_part(z: np.ndarray, step: np.ndarray, carry: np.ndarray) -> None:
    """When several periods arrive at once, the later errors repeat part of the earlier. It counts once."""
    before = np.full(len(z), np.nan)
    for period in range(z.shape[1]):
        before[step[:, period] <= 1] = np.nan
        now, shared = z[:, period].copy(), np.where(np.isnan(before), 0, carry[:, period])
        z[:, period] = (now - shared * np.nan_to_num(before)) / np.sqrt(1 - shared**2)
        before = np.where(np.isnan(now), before, now)
