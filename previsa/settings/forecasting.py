from typing import Annotated, Literal

from pydantic import Field

from previsa.settings.section import Section

Measure = Literal["mae", "rmse", "mse", "mape", "smape", "mase", "rmsse", "wape", "me", "mpe", "bias"]


class ForecastSettings(Section):
    """Forecasting"""

    horizon: int = Field(default=12, ge=1, le=1000, description="Periods to forecast.")
    preset: Literal["default", "fast", "thorough", "classic", "grid"] = Field(
        default="default", description="Which tournament to hold."
    )
    models: list[str] = Field(
        default=[],
        description="Candidates in place of the preset's: names, or your own as package.module:Name.",
    )
    measure: Measure = Field(default="mae", description="The error that candidates are judged on.")
    holdout: int | None = Field(
        default=None, ge=1, description="Periods that classic and grid hold out; the horizon if not given."
    )
    damp_outliers: bool = Field(
        default=True, description="Whether one-off peaks and dips are pulled in before fitting."
    )
    holidays: str | None = Field(
        default=None, description="Country whose holidays move sales, as BR, or with a subdivision, as DE-BY."
    )
    groups: list[str] = Field(
        default=[],
        description="Level to forecast and reconcile: a column, several as state/purpose, or total.",
    )
    quantiles: list[Annotated[float, Field(gt=0, lt=1)]] = Field(
        default=[], description="Quantile to publish in a column such as q0.9."
    )
    jobs: int | None = Field(default=None, ge=1, description="Worker processes; one a core if not given.")
    batch_size: int = Field(
        default=2500, ge=1, description="The most series that one task fits. It changes no number."
    )
    recipe_age: int = Field(
        default=12, ge=0, description="Periods after which a series gets a new tournament anyway."
    )
