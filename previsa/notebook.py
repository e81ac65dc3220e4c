"""`previsa.forecast`: the tournament alone, on a frame, with no server and no files."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from previsa.errors import SettingsError, suggest
from previsa.models.panel.batches import local_runner
from previsa.models.panel.frames import align_ends, tidy_sales
from previsa.models.panel.periods import FREQUENCIES
from previsa.models.tournament import hold_tournament
from previsa.settings.forecasting import ForecastSettings
from previsa.settings.loading import check_settings


@dataclass(frozen=True)
class ForecastResult:
    forecasts: pd.DataFrame
    leaderboard: pd.DataFrame
    warnings: list[str]


def forecast(
    sales: pd.DataFrame,
    horizon: int = 12,
    *,
    preset: str = "default",
    jobs: int | None = 1,
    freq: str | None = None,
    models: Sequence[Any] = (),
    ends: Literal["own", "zero"] | None = None,
    **options: Any,
) -> ForecastResult:
    """Forecasts each series of `sales`, which has the columns unique_id, ds and y.

    The grain is that of the dates; a coarser `freq` sums to it. `models` holds names of candidates, or
    objects made like statsforecast's, in place of the preset's. A series whose rows stop early is forecast
    from its own last period, with a warning unless `ends="own"`; `ends="zero"` reads the rest as no sales.
    `options` are the other forecasting settings.
    """
    if ends not in ("own", "zero", None):
        raise SettingsError(f'ends must be "own" or "zero", not {ends!r}.')
    for name in options.keys() - ForecastSettings.model_fields.keys():
        hint = suggest(name, [*ForecastSettings.model_fields, "freq", "ends"])
        raise SettingsError(f'previsa.forecast has no option "{name}".{hint}')
    entrants = [models] if isinstance(models, str) else models
    named = [model for model in entrants if isinstance(model, str)]
    given = {"horizon": horizon, "preset": preset, "jobs": jobs, "freq": freq, "models": named, **options}
    settings = check_settings([("the call", given)])
    rows, frequency, notes = tidy_sales(sales, FREQUENCIES.get(settings.freq or ""))
    panel, early = align_ends(rows, frequency, pad=ends == "zero")
    if early.any() and ends is None:
        notes.append(
            f'{np.count_nonzero(early):,} series end before {frequency.label(panel.origin)}, such as "'
            f'{early.idxmax()}", and were forecast from their own last {frequency.noun}. '
            'Give ends="zero" if they sold nothing since, or ends="own" to confirm.'
        )
    own_models = [model for model in entrants if not isinstance(model, str)]
    tournament = hold_tournament(panel, settings, local_runner(settings.jobs), own_models=own_models)
    forecasts = tournament.forecasts
    forecasts = forecasts.assign(ds=frequency.shift_each(forecasts["ds"], -forecasts["unique_id"].map(early)))
    notes += tournament.warnings
    for note in notes:
        warnings.warn(note, stacklevel=2)
    # Ids come back as they were given, so that the tables merge with the caller's own.
    as_given = {str(name): name for name in sales["unique_id"].unique()}
    forecasts, leaderboard = (
        table.assign(unique_id=table["unique_id"].map(as_given))
        for table in (forecasts, tournament.leaderboard)
    )
    return ForecastResult(forecasts, leaderboard, notes)
