from pathlib import Path
from typing import Literal

from pydantic import Field

from previsa.settings.section import Section

NONE = "none"  # a workspace remembers its drivers, so having none again takes a word


class DriverSettings(Section):
    """Drivers and availability"""

    drivers: list[str] = Field(
        default=[],
        description="Column that explains sales: a number, flag or label. Kept until you give none.",
    )
    driver_file: list[Path] = Field(default=[], description="File of driver values, past and future.")
    available: str | None = Field(
        default=None, description="Column that says whether an item could be sold: yes or no, or a share."
    )
    missing_rows: Literal["zero", "unknown"] | None = Field(
        default=None, description="Whether a period without a row sold nothing, as at first, or is unknown."
    )
