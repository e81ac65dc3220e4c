"""The Prefect flows: the order of the steps, and nothing else."""

from previsa.tasks.execution.telemetry import turn_off_telemetry

turn_off_telemetry()

from previsa.flows.forecast import forecast_flow, replay_flow  # noqa: E402
from previsa.flows.unattended import unattended_flow  # noqa: E402

__all__ = ["forecast_flow", "replay_flow", "unattended_flow"]
