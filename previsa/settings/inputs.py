from typing import Literal

from pydantic import Field

from previsa.settings.section import Section


class InputSettings(Section):
    """Reading sales"""

    key: list[str] = Field(default=[], description="Column that names a series; give several for several.")
    date: str | None = Field(default=None, description="Column of dates; found by itself if not given.")
    quantity: str | None = Field(default=None, description="Column of units sold; found if not given.")
    freq: Literal["daily", "weekly", "monthly", "quarterly"] | None = Field(
        default=None, description="Period to forecast."
    )
