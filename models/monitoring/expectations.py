"""What a run expects of the coming periods: a statistical forecast, and how large its error should be."""

import numpy as np
import pandas as pd

from previsa.models.monitoring.backtest import HELD_PERIODS, Recent
from previsa.models.monitoring.groups import Watched
from previsa.models.panel import Panel
from previsa.models.panel.arrays import average, ratio
from previsa.models.panel.periods import DAILY
from previsa.models.tournament import Tournament
from previsa.models.uncertainty.error_scale import UNSETTLED_PERIODS

# Errors of these kinds differ in shape, so each has limits of its own.
KINDS = ("regular", "sparse", "group")
REGULAR, SPARSE, GROUP = range(len(KINDS))
EXPECTED_COLUMNS = {
    "unique_id": "category",
    "kind": pd.CategoricalDtype(KINDS),
    "ds": "datetime64[ns]",
    "step": "int32",
    "forecast": "float64",  # the statistical one
    "mean": "float64",  # what groups add up
    "final": "float64",  # the planner's, if there is one
    "held": "float32",  # the part of the forecast's latest revisions that the signals leave out
    "scale": "float32",
    "carry": "float32",  # the correlation of errors at successive steps
    "closed": "bool",  # nothing should sell, though the series goes on
}
_SPARSE_CLASSES = ("intermittent", "lumpy", "dead")
# A bias under these is not worth an alarm, however steady the series has been:
_LEAST_SHARE_OF_FORECAST = 0.01
_LEAST_SHARE_OF_A_SALE = 0.25
_LARGEST_ERROR = 1000.0


def expect(
    tournament: Tournament, forecasts: pd.DataFrame, panel: Panel, watched: Watched, quiet: np.ndarray
) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """The expectations; the backtest's standardised one-step errors, (row, latest period); each row's kind.

    `forecasts` is the published table. A successor is watched on its own sales, so against `statistical`,
    its own part of its family's forecast. `quiet` counts the periods since each series was first watched,
    or last raised an alarm: no revision from before then is held back.
    """
    sparse = tournament.series["demand_class"].isin(_SPARSE_CLASSES).to_numpy()
    smallest_sale = np.min(panel.values, axis=1, where=panel.values > 0, initial=np.inf)
    least = np.where(sparse & np.isfinite(smallest_sale), _LEAST_SHARE_OF_A_SALE * smallest_sale, 0)[:, None]

    def floored(scale: np.ndarray, forecast: np.ndarray) -> np.ndarray:
        return np.maximum(scale, np.maximum(least, _LEAST_SHARE_OF_FORECAST * forecast))

    recent = Recent.of(tournament, panel)
    lags = np.full(recent.sales.shape, HELD_PERIODS)
    lags[:, -1] = np.minimum(quiet, HELD_PERIODS)
    (held, widening), noise = recent.held_back(lags), recent.noise_factor(panel, ~sparse)
    # A slow mover's revisions follow single sales, and say nothing of a shift.
    held[sparse], widening[sparse] = 0, 1

    shape = tournament.settled_scale.shape
    forecast, final, mean = (
        forecasts[name].to_numpy().reshape(shape) for name in ("statistical", "forecast", "mean")
    )
    unchanged = final == forecast
    mean = np.where(unchanged, mean, forecast * ratio(tournament.distribution.mean, tournament.point, 1))
    first = np.arange(shape[1]) == 0
    scale = floored(tournament.settled_scale * noise[:, -1:] * np.where(first, widening[:, -1:], 1), forecast)
    own_part = ratio(forecast[:, :1], tournament.point[:, :1], 0)
    reopens = np.maximum.accumulate(forecast[:, ::-1], axis=1)[:, ::-1] > 0

    errors, scales = [], []
    for step, (less, wider) in enumerate([(held, widening), (0, 1)]):
        tested = recent.forecast[:, :, step]
        size = floored(recent.scale[:, :, step] * noise * wider, tested)
        closed = (tested == 0) & (recent.sales == 0) & (panel.frequency == DAILY)
        sales = np.where(closed | np.isnan(size), np.nan, recent.sales)
        errors.append(np.concatenate([sales - tested + less, watched.sums(sales - recent.mean[:, :, step])]))
        scales.append(np.where(np.isnan(sales), np.nan, size))
    share = _uncancelled_share(errors[0][watched.series :], scales[0], watched)
    z = [
        standardise(error, np.concatenate([size, share * watched.sums(size)]))[:, :-1]
        for error, size in zip(errors, scales, strict=True)
    ]

    def for_series(values: np.ndarray, for_groups: float) -> np.ndarray:
        return np.pad(values, ((0, len(share)), (0, 0)), constant_values=for_groups).ravel()

    kinds = np.r_[np.where(sparse, SPARSE, REGULAR), np.full(len(share), GROUP)]
    columns = {
        "unique_id": pd.Categorical.from_codes(np.arange(len(kinds)).repeat(shape[1]), watched.ids),
        "kind": pd.Categorical.from_codes(kinds.repeat(shape[1]), pd.Index(KINDS)),
        "ds": np.tile(panel.future(shape[1]), len(kinds)),
        "step": np.tile(np.arange(shape[1]) + 1, len(kinds)),
        "forecast": for_series(forecast, np.nan),
        "mean": for_series(mean, np.nan),
        "final": for_series(np.where(unchanged, np.nan, final), np.nan),
        "held": for_series(first * own_part * held[:, -1:], 0),
        "scale": np.concatenate([scale, share * watched.sums(scale)]).ravel(),
        "carry": _carry(z[0][:, :-1], z[1][:, 1:]).repeat(shape[1]),
        "closed": for_series((forecast == 0) & (reopens | (panel.frequency == DAILY)), False),
    }
    return pd.DataFrame(columns).astype(EXPECTED_COLUMNS), z[0], kinds


def standardise(error: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Finite even where a series has never varied: no error is then 0, and any error is huge."""
    return ratio(error, np.maximum(scale, np.abs(error) / _LARGEST_ERROR), 0)


def _uncancelled_share(errors: np.ndarray, scales: np.ndarray, watched: Watched) -> np.ndarray:
    """(group, 1): the share of its members' summed scales that is left once their errors partly cancel."""
    summed = watched.sums(scales)
    settled = np.s_[:, : -UNSETTLED_PERIODS - 1]
    observed = ratio(errors, summed)[settled] ** 2
    if_independent = ratio(watched.sums(scales**2), summed**2)
    usual = average(if_independent[settled])
    usual = np.where(np.isnan(usual), average(if_independent), usual)
    # Two made-up periods of independent members keep a lucky backtest from setting a hair trigger.
    share = np.sqrt((np.nansum(observed, axis=1) + 2 * usual) / (np.isfinite(observed).sum(axis=1) + 2))
    return np.nan_to_num(share, nan=1.0)[:, None]


def _carry(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """By row, the correlation of one forecast's errors at successive steps, shrunk to the panel's."""
    first, second = np.clip(first, -3, 3), np.clip(second, -3, 3)
    cross, square = np.nansum(first * second, axis=1), np.nansum((first**2 + second**2) / 2, axis=1)
    pooled = cross.sum() / (square.sum() + 10)
    return np.clip((cross + 10 * pooled) / (square + 10), 0, 0.9)
