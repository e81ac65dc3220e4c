from pathlib import Path
from zoneinfo import available_timezones

from pydantic import Field, SecretStr, field_validator

from previsa.errors import suggest
from previsa.settings.section import Section


class ProductionSettings(Section):
    """Storage and operation"""

    workspace: Path = Field(
        default=Path("previsa-data"), description="Folder that holds the ledger, the runs and the logs."
    )
    project: str = Field(
        default="previsa",
        pattern=r"^[a-z0-9][a-z0-9-]{0,39}$",
        description="Name of the deployment, the MLflow experiment and model, and the prefix of SQL tables.",
    )
    keep_runs: int = Field(default=36, ge=1, description="Runs to keep; older ones are deleted.")
    accept_total: bool = Field(
        default=False, description="Publish even if the history cannot explain the total forecast."
    )
    approve_above: float | None = Field(
        default=None,
        ge=0,
        description="Share, as 0.2, by which the total or the orders may move before a person must approve.",
    )
    accept_change: bool = Field(default=False, description="Publish without waiting for that approval.")
    publish_to: SecretStr | None = Field(
        default=None, description="SQLAlchemy URL of a database that also receives the tables."
    )
    prefect_profile: bool = Field(
        default=False, description="Take Prefect's server and login from its active profile."
    )
    mlflow_experiment: str | None = Field(
        default=None,
        min_length=1,
        description="MLflow experiment, as /Shared/forecasts on Databricks; the project if not given.",
    )
    mlflow_model: str | None = Field(
        default=None,
        pattern=r"^[\w.\- ]+$",
        description="Registered model, as catalog.schema.name on Databricks; the project if not given.",
    )
    mlflow_megabytes: float = Field(
        default=10, ge=0, description="Most that MLflow gets of a run's tables and report, beside the model."
    )
    keep_mlflow_copies: int | None = Field(
        default=None, ge=1, description="Runs whose files and model version MLflow keeps; all if not given."
    )
    mlflow_ui: str | None = Field(
        default=None, description="Address of MLflow's UI for links, if browsers reach it under another name."
    )
    dask_scheduler: str | None = Field(
        default=None, description="Address of a Dask scheduler that runs the batches, as tcp://host:8786."
    )


class ServeSettings(Section):
    """Running unattended (previsa serve)"""

    cron: str = Field(default="0 6 3 * *", description="When scheduled runs start, as Prefect reads cron.")
    timezone: str = Field(default="UTC", description="Time zone of the schedule, as America/Sao_Paulo.")
    pull: list[str] = Field(
        default=[], description="File, folder or URL that each unattended run loads, beside the inbox."
    )
    settle_seconds: float = Field(
        default=10, gt=0, le=3600, description="Time without change after which an inbox file has arrived."
    )
    inbox_marker: str | None = Field(
        default=None,
        pattern=r"^[\w.-]+$",
        description="An ending, as .done: an inbox file then waits for another of its name plus this ending.",
    )
    host: str = Field(default="127.0.0.1", description="Address of Prefect. Beyond loopback it needs auth.")
    port: int = Field(default=4200, ge=1, le=65535, description="Port of Prefect's UI and API.")
    mlflow_port: int = Field(default=5000, ge=1, le=65535, description="Port of MLflow's UI, on loopback.")
    auth: SecretStr | None = Field(default=None, description="user:password that Prefect asks for.")

    @field_validator("timezone")
    @classmethod
    def _is_a_time_zone(cls, name: str) -> str:
        if name != "UTC" and name not in (known := available_timezones()):
            raise ValueError(f"there is no such time zone.{suggest(name, known)}".removesuffix("."))
        return name
