"""`previsa.forecast`: the tournament alone, on a frame, with no server and no files."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from previsa.models.batches import local_runner
from previsa.models.panel import Panel
from previsa.models.periods import FREQUENCIES
from previsa.models.tournament import hold_tournament
from previsa.settings.loading import check_settings


@dataclass(frozen=True)
class ForecastResult:
    forecasts: pd.DataFrame
    leaderboard: pd.DataFrame


def forecast(
    sales: pd.DataFrame, horizon: int = 12, *, preset: str = "default", jobs: int = 1, **options: Any
) -> ForecastResult:
    """Forecasts each series of `sales` (unique_id, ds, y)."""
    settings = check_settings([("the call", {"horizon": horizon, "preset": preset, "jobs": jobs, **options})])
    panel = Panel.from_frame(sales, FREQUENCIES[settings.freq or "monthly"])
    tournament = hold_tournament(panel, settings, local_runner(settings.jobs))
    return ForecastResult(tournament.forecasts, tournament.leaderboard)
