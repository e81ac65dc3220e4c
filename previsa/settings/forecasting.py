from typing import Literal

from pydantic import Field

from previsa.settings.section import Section


class ForecastSettings(Section):
    """Forecasting"""

    horizon: int = Field(default=12, ge=1, le=1000, description="Periods to forecast.")
    preset: Literal["default"] = Field(default="default", description="Which tournament to hold.")
    jobs: int | None = Field(default=None, ge=1, description="Worker processes; one a core if not given.")
    batch_size: int = Field(default=100, ge=1, description="Series in one task. It changes no number.")
    recipe_age: int = Field(
        default=12, ge=0, description="Periods after which a series gets a new tournament anyway."
    )
