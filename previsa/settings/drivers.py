from pathlib import Path
from typing import Literal

from pydantic import Field

from previsa.settings.section import Section


class DriverSettings(Section):
    """Drivers and availability"""

    drivers: list[str] = Field(default=[], description="Column that explains sales: a number, flag or label.")
    driver_file: list[Path] = Field(default=[], description="File of driver values, past and future.")
    available: str | None = Field(
        default=None, description="Column that says whether an item could be sold: yes or no, or a share."
    )
    missing_rows: Literal["zero", "unknown"] = Field(
        default="zero", description="Whether a period without a row sold nothing, or is not known."
    )
