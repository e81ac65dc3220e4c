from typing import Literal

from pydantic import Field

from previsa.settings.section import Section

SignalName = Literal["brown", "brown_rms", "trigg", "trigg_rms", "ewma", "cusum"]


class MonitorSettings(Section):
    """Monitoring"""

    arl0: float = Field(
        default=50, ge=5, le=1000, description="Mean periods between false alarms for one series."
    )
    signals: list[SignalName] = Field(
        default=["trigg", "brown"], min_length=1, description="Tracking signals to watch."
    )
    repair: bool = Field(default=True, description="Give an alarmed series a new tournament in the same run.")
