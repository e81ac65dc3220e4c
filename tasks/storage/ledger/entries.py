"""What the ledger records about a load. It is stored: fields may be added, never changed."""

import datetime
from dataclasses import dataclass

import pandas as pd
from pydantic import BaseModel, ConfigDict, Field

from previsa.models.panel.periods import FREQUENCIES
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
        )


@dataclass(frozen=True)
class Posting:
    """A load as it is stored."""

    entry: Entry
    sales: pd.DataFrame  # unique_id, date, y, line
    attributes: pd.DataFrame


def load_id(number: int) -> str:
    return f"L{number:04d}"
