"""Turns a sales export into rows of series, date and quantity."""

from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from previsa.errors import DataError, SettingsError
from previsa.settings.inputs import InputSettings

DATE_NAMES = ("ds", "date", "month", "period")
QUANTITY_NAMES = ("y", "quantity", "units", "qty")


@dataclass(frozen=True)
class Load:
    name: str
    keys: list[str]
    rows: pd.DataFrame  # unique_id, ds, y, quantity_text, date_text, and the key columns

    def until(self, last: pd.Timestamp) -> "Load":
        return replace(self, rows=self.rows[self.rows["ds"] <= last])


def read_source(source: str, settings: InputSettings) -> Load:
    if not Path(source).is_file():
        raise SettingsError(f"There is no file {source}.")
    is_parquet = source.endswith(".parquet")
    table = (
        pd.read_parquet(source).astype(str) if is_parquet else pd.read_csv(source, dtype=str, na_filter=False)
    )
    date = settings.date or next((name for name in table if name.lower() in DATE_NAMES), None)
    quantity = settings.quantity or next((name for name in table if name.lower() in QUANTITY_NAMES), None)
    if date not in table or quantity not in table or table.empty:
        raise DataError(f"{source}: found no dates and quantities. Name them with --date and --quantity.")
    keys = settings.key or [name for name in table if name not in (date, quantity)][-1:]
    rows = table[keys].assign(
        unique_id=table[keys].agg("/".join, axis=1),
        ds=pd.to_datetime(table[date], format="%Y-%m-%d", errors="coerce"),
        y=pd.to_numeric(table[quantity], errors="coerce"),
        date_text=table[date],
        quantity_text=table[quantity],
    )
    return Load(Path(source).name, keys, rows)
