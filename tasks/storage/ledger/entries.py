"""What the ledger records about a load. It is stored: fields may be added, never changed."""

import datetime
from dataclasses import dataclass

import pandas as pd
from pydantic import BaseModel, ConfigDict, Field

from previsa.models.panel.driver_rows import Form
from previsa.models.panel.periods import FREQUENCIES
from previsa.settings.drivers import NONE, DriverSettings
from previsa.tasks.reading import Habits
from previsa.tasks.reading.findings import Finding


class Entry(BaseModel):
    model_config = ConfigDict(frozen=True)

    number: int
    source: str
    loaded: datetime.datetime
    fingerprint: str
    rows: int
    series: int
    grain: str
    frequency: str
    first: datetime.date
    last: datetime.date  # the last day covered
    last_is_sure: bool  # as against the day of the last sale
    starts_at: datetime.datetime | None
    ends_at: datetime.datetime | None
    starts_late: bool
    itemised: bool
    replaces_all: bool
    adds_to: list[int]  # loads whose sales on the same dates are other sales
    # A field named keys would pass for a mapping's method when Prefect looks through a task's arguments.
    key_columns: list[str] = Field(alias="keys")
    date_column: str | None
    quantity_column: str | None
    decimal: str | None
    date_order: str | None
    findings: list[Finding]
    conventions: dict[str, str] = {}
    # Its columns that look like drivers, or like availability, and were not named.
    likely_drivers: list[str] = []
    likely_available: list[str] = []

    @property
    def id(self) -> str:
        return load_id(self.number)

    @property
    def habits(self) -> Habits:
        grain, frequency = FREQUENCIES[self.grain], FREQUENCIES[self.frequency]
        return Habits(
            self.key_columns,
            self.date_column,
            self.quantity_column,
            self.decimal,
            self.date_order,
            grain,
            frequency,
            conventions=self.conventions,
        )


@dataclass(frozen=True)
class Posting:
    """A load as it is stored."""

    entry: Entry
    sales: pd.DataFrame  # unique_id, date, y, line; sorted by the ids, whose categories are sorted too
    attributes: pd.DataFrame


class DriverEntry(BaseModel):
    """The values of a driver file, or those in a load of sales, which share its number if stored with it."""

    model_config = ConfigDict(frozen=True)

    number: int
    source: str
    loaded: datetime.datetime
    sales_through: datetime.date  # the last day of the sales when these values became known
    fingerprint: str
    rows: int
    series: int
    first: datetime.date
    last: datetime.date
    form: Form
    by: list[str]
    columns: list[str]
    sales_load: int | None = None  # they are withdrawn with it
    # From this day it takes the place of earlier files of its name, or of all earlier files.
    replaces_from: datetime.date | None = None
    replaces_all: bool = False
    findings: list[Finding] = []

    @property
    def id(self) -> str:
        return load_id(self.number)

    def replaces(self, earlier: "DriverEntry") -> bool:
        rivals = earlier.form != "sales" and earlier.number < self.number and self.replaces_from is not None
        return rivals and (self.replaces_all or earlier.source == self.source)


@dataclass(frozen=True)
class DriverPosting:
    entry: DriverEntry
    rows: pd.DataFrame  # as in DriverRows


class Named(BaseModel):
    """The driver settings that were last given. They hold until others are."""

    model_config = ConfigDict(frozen=True)

    drivers: list[str] = []
    available: str | None = None
    missing_rows: str = "zero"
    files: list[str] = []  # the fingerprints of `driver_file`

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self.drivers, *filter(None, [self.available])]))

    def updated(self, settings: DriverSettings) -> "Named":
        available = settings.available or self.available
        return Named(
            drivers=[name for name in settings.drivers or self.drivers if name != NONE],
            available=None if available == NONE else available,
            missing_rows=settings.missing_rows or self.missing_rows,
            files=self.files,
        )


def load_id(number: int) -> str:
    return f"L{number:04d}"
