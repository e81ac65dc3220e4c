from pathlib import Path

from pydantic import Field, SecretStr, field_serializer, field_validator

from previsa.redaction import redact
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

    @field_validator("auth")
    @classmethod
    def _is_a_login(cls, auth: SecretStr | None) -> SecretStr | None:
        if auth is not None and not all(auth.get_secret_value().partition(":")):
            raise ValueError("it must read user:password")
        return auth

    @field_serializer("pull")
    def _without_passwords(self, sources: list[str]) -> list[str]:
        return [redact(source) for source in sources]
