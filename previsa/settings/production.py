from datetime import datetime
from pathlib import Path
from zoneinfo import available_timezones

from cronsim import CronSim, CronSimError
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
    publish_to: SecretStr | None = Field(
        default=None, description="SQLAlchemy URL of a database that also receives the tables."
    )
    mlflow_ui: str | None = Field(
        default=None, description="Address of MLflow's UI for links, if browsers reach it under another name."
    )
    dask_scheduler: str | None = Field(
        default=None, description="Address of a Dask scheduler that runs the batches, as tcp://host:8786."
    )


class ServeSettings(Section):
    """Running unattended (previsa serve)"""

    cron: str = Field(default="0 6 3 * *", description="When scheduled runs start.")
    timezone: str = Field(default="UTC", description="Time zone of the schedule, as America/Sao_Paulo.")
    pull: list[str] = Field(
        default=[], description="File, folder or URL that each unattended run loads, beside the inbox."
    )
    settle_seconds: float = Field(
        default=10, gt=0, le=3600, description="Time without change after which an inbox file has arrived."
    )
    host: str = Field(default="127.0.0.1", description="Address of Prefect. Beyond loopback it needs auth.")
    port: int = Field(default=4200, ge=1, le=65535, description="Port of Prefect's UI and API.")
    mlflow_port: int = Field(default=5000, ge=1, le=65535, description="Port of MLflow's UI, on loopback.")
    auth: SecretStr | None = Field(default=None, description="user:password that Prefect asks for.")

    @field_validator("cron")
    @classmethod
    def _is_a_schedule(cls, cron: str) -> str:
        try:
            if len(cron.split()) == 5 and next(CronSim(cron, datetime(2000, 1, 1)), None):
                return cron
        except CronSimError as error:
            raise ValueError(f'{error}, where "0 6 3 * *" is 06:00 on the 3rd') from None
        raise ValueError("it needs five fields that match some time: minute, hour, day, month and weekday")

    @field_validator("timezone")
    @classmethod
    def _is_a_time_zone(cls, name: str) -> str:
        if name != "UTC" and name not in (known := available_timezones()):
            raise ValueError(f"there is no such time zone.{suggest(name, known)}".removesuffix("."))
        return name
