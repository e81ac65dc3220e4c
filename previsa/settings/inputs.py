import datetime
from typing import Any, Literal

from pydantic import Field

from previsa.settings.drivers import DriverSettings
from previsa.settings.section import Section
from previsa.settings.stock import StockSettings


class InputSettings(Section):
    """Reading sales"""

    key: list[str] = Field(default=[], description="Column that names a series; give several for several.")
    date: str | None = Field(default=None, description="Column of dates; found by itself if not given.")
    quantity: str | None = Field(default=None, description="Column of units sold; found if not given.")
    freq: Literal["daily", "weekly", "monthly", "quarterly"] | None = Field(
        default=None, description="Period to forecast; that of the sales if not given, months for days."
    )
    decimal: Literal[".", ","] | None = Field(
        default=None, description="Decimal mark, for numbers like 12.120 that could have either."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        default=None, description="Order of day, month and year, for dates like 03/04/2024."
    )
    encoding: str | None = Field(
        default=None, description="Encoding of a text file that is not UTF-8, UTF-16 or Windows-1252."
    )
    sheet: str | None = Field(default=None, description="Sheet to read, where several hold sales.")
    query: str | None = Field(default=None, description="SELECT to run when the source is a database URL.")
    through: datetime.date | None = Field(
        default=None, description="Last day that the sales being loaded cover in full, as 2024-03-31."
    )
    accept_partial: bool = Field(
        default=False, description="Store a load although its series or volume are far from the usual."
    )
    accept_gaps: bool = Field(
        default=False, description="Read a period that is missing for every series as zero sales."
    )
    where: list[str] = Field(
        default=[], description="Rows to keep, as status=Shipped or channel!=Intercompany."
    )
    units: list[str] = Field(
        default=[],
        description="Single units in a unit of measure, as CS=12, or its column in the items: CS=pack_size.",
    )
    fiscal_year: str | None = Field(
        default=None, description="A fiscal year's name and first month, as 2023=2023-04."
    )
    year_to_date: bool | None = Field(
        default=None, description="Whether quantities are running totals of the year, to take differences of."
    )
    sum_repeats: bool = Field(default=False, description="Add up repeated rows instead of refusing them.")
    replace: bool = Field(
        default=False, description="Let a load replace all that is stored for its dates, for every series."
    )
    expectations: list[dict[str, Any]] = Field(
        default=[],
        description="Your own Great Expectations checks: tables of a type, its arguments and a severity.",
    )


class ReadSettings(InputSettings, DriverSettings, StockSettings):
    """All that reading depends on: a driver's column plays no other part, and items have pack sizes."""
