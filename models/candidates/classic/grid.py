"""The search over ETS and SARIMA forms of Sousa (2013), gated by the Ljung-Box test."""

from dataclasses import dataclass, field, replace

import numpy as np
from statsmodels.stats.diagnostic import acorr_ljungbox

from previsa.models.candidates.classic.base import quietly
from previsa.models.candidates.classic.grid_models import GridBounds, GridModel, grid_model, grid_models

__all__ = ["Candidate", "GridBounds", "GridResult", "grid_model", "grid_search"]

SIGNIFICANCE = 0.05
# A period of the year is in season if it usually sells at least this share of the average period.
IN_SEASON_SHARE = 0.5
FULL_GRID = GridBounds()


@dataclass(frozen=True)
class Candidate:
    model: GridModel
    holdout: np.ndarray | None = None  # its forecast of the held-out periods
    # rmse, mae and mape (a share), and each of them with _in_season; NaN where undefined
    errors: dict[str, float] = field(default_factory=dict)
    ljung_box_p: float = np.nan  # NaN if the test has no degrees of freedom left
    failure: str | None = None

    @property
    def name(self) -> str:
        return self.model.name

    @property
    def passed(self) -> bool:
        return self.ljung_box_p > SIGNIFICANCE


@dataclass(frozen=True)
class GridResult:
    candidates: list[Candidate]
    winner: Candidate
    forecast: np.ndarray  # of the winner, refitted on the whole series
    reason: str


def grid_search(
    y: np.ndarray, h: int, season_length: int, *, holdout: int, bounds: GridBounds = FULL_GRID
) -> GridResult:
    """Tries every form that the periods before the last `holdout` can identify. Raises if none fits."""
    if not 0 < holdout < len(y):
        raise ValueError(f"cannot hold out {holdout} of {len(y)} periods")
    y = np.asarray(y, float)
    train, actual = y[:-holdout], y[-holdout:]
    selling = in_season(train, holdout, season_length)
    models = [model for model in grid_models(season_length, bounds) if model.identified(len(train))]
    candidates = [_try(model, train, actual, selling) for model in models]
    fitted = [at for at, candidate in enumerate(candidates) if not candidate.failure]
    for at in sorted(fitted, key=lambda at: (not candidates[at].passed, candidates[at].errors["rmse"])):
        try:
            forecast = candidates[at].model.forecast(y, h)["mean"]
        except Exception as failure:  # statsforecast raises plain Exception
            candidates[at] = replace(candidates[at], failure=f"on the whole series: {_describe(failure)}")
        else:
            return GridResult(candidates, candidates[at], forecast, _reason(candidates[at], candidates))
    raise ValueError(f"no form of the grid could be fitted to {len(train)} periods")


def in_season(train: np.ndarray, count: int, season_length: int) -> np.ndarray:
    """Which of the next `count` periods are in season. All are, until a whole season has been seen."""
    if len(train) < season_length:
        return np.ones(count, bool)
    position = np.arange(len(train) + count) % season_length
    usual = np.bincount(position[: len(train)], train) / np.bincount(position[: len(train)])
    return usual[position[len(train) :]] >= IN_SEASON_SHARE * usual.mean()


def ljung_box_p(residuals: np.ndarray, season_length: int, parameters: int) -> float:
    lags = min(2 * season_length if season_length > 1 else 10, len(residuals) - 1)
    if lags <= parameters:
        return np.nan
    return float(acorr_ljungbox(residuals, [lags], model_df=parameters)["lb_pvalue"].iloc[0])


def _try(model: GridModel, train: np.ndarray, actual: np.ndarray, selling: np.ndarray) -> Candidate:
    with quietly():
        try:
            forecast, residuals = model.fit_once(train, len(actual))
        except Exception as failure:
            return Candidate(model, failure=_describe(failure))
        # Negative forecasts are published as zero, so that is how they are scored.
        forecast = np.maximum(forecast, 0)
        seasonal = _errors(actual[selling], forecast[selling])
        errors = _errors(actual, forecast) | {f"{name}_in_season": error for name, error in seasonal.items()}
        return Candidate(
            model, forecast, errors, ljung_box_p(residuals, model.season_length, model.parameters)
        )


def _errors(actual: np.ndarray, forecast: np.ndarray) -> dict[str, float]:
    missed = np.abs(actual - forecast)
    return {
        "rmse": float(np.sqrt(np.mean(missed**2))),
        "mae": float(np.mean(missed)),
        "mape": float(np.mean(missed / np.abs(actual))) if actual.all() else np.nan,
    }


def _describe(failure: Exception) -> str:
    return str(failure) or type(failure).__name__


def _reason(winner: Candidate, candidates: list[Candidate]) -> str:
    fitted = [candidate for candidate in candidates if not candidate.failure]
    if not winner.passed:
        return f"lowest holdout RMSE of {len(fitted)} models; none passed the Ljung-Box test"
    passed = sum(candidate.passed for candidate in fitted)
    return f"lowest holdout RMSE of the {passed} in {len(fitted)} models that passed the Ljung-Box test"
