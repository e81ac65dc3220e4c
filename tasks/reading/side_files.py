"""Files that come beside the sales, such as items, overrides and forecasts, read with the same care."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from previsa.errors import DataError
from previsa.models.panel.periods import Frequency, period_starts
from previsa.settings.inputs import InputSettings
from previsa.tasks.reading.dates import DateHints, parse_dates
from previsa.tasks.reading.findings import Finding, listed, refuse_errors
from previsa.tasks.reading.numbers import MISSING, parse_numbers
from previsa.tasks.reading.pivots import unpivot_periods
from previsa.tasks.reading.sources import open_source
from previsa.tasks.reading.table import Table, table_in
from previsa.tasks.reading.vocabulary import product_rank


@dataclass
class SideFile:
    """Columns come as Series on one RangeIndex. Problems are gathered, and `finish` refuses them together."""

    table: Table
    settings: InputSettings
    problems: list[Finding] = field(default_factory=list)

    def text(self, column: str) -> pd.Series:
        return self.table.cells[column].astype(object)

    def key_columns(self, keys: Sequence[str] = ()) -> list[str]:
        """unique_id if it is there, else the sales' `keys`, else the column that names a product."""
        if found := self.table.find("unique_id"):
            return [found]
        named = [column for key in keys if (column := self.table.find(key))]
        if named and len(named) == len(keys):
            return named
        ranked = [
            (rank, column) for column in self.table.columns if (rank := product_rank(column)) is not None
        ]
        if not ranked:
            raise DataError(
                f"{self.table.name} has no column that names the series. Add unique_id"
                f"{f', or {listed(keys)}' if keys else ''}.\nIts columns: {listed(self.table.columns)}."
            )
        return [min(ranked, key=lambda pair: pair[0])[1]]

    def ids(self, keys: Sequence[str] = ()) -> pd.Series:
        first, *others = columns = self.key_columns(keys)
        self.reject((self.table.cells[columns] == "").any(axis=1), self.table.columns, "rows name no series.")
        return (
            self.text(first).str.cat([self.text(column) for column in others], sep="/")
            if others
            else self.text(first)
        )

    def numbers(self, column: str, *, percent: bool = False) -> pd.Series:
        """NaN where blank. With `percent`, 95% is 0.95."""
        cells = self.table.cells[column]
        hundredths = cells.str.endswith("%").to_numpy(bool) & percent
        bare = cells.mask(hundredths, cells.str.rstrip("% "))
        numbers = parse_numbers(bare, self.table.stored_numbers.get(column), usual=self.settings.decimal)
        self._doubt(column, numbers.doubt)
        self.reject(
            np.isnan(numbers.values) & self._filled(column), [column], f"{_named(column)} must be a number."
        )
        return pd.Series(numbers.values / np.where(hundredths, 100, 1))

    def dates(self, column: str, frequency: Frequency | None = None, weekday: int = 0) -> pd.Series:
        """NaT where blank. With `frequency`, the first day of each period; weeks start on `weekday`."""
        hints = DateHints(usual_order=self.settings.date_order, usual_grain=frequency)
        dates = parse_dates(self.table.cells[column], hints)
        self._doubt(column, dates.doubt)
        values = pd.Series(dates.values)
        problem = f"{_named(column)} must be a date, spelled alike in all rows."
        self.reject(values.isna() & self._filled(column), [column], problem)
        return period_starts(values, frequency, weekday).where(values.notna()) if frequency else values

    def unpivot(self) -> "SideFile | None":
        """If periods run across the top, a row for each cell under them, with PERIOD and VALUE as columns."""
        long = unpivot_periods(self.table)
        return SideFile(long, self.settings, self.problems) if long else None

    def only(self, rows: pd.Series | np.ndarray) -> "SideFile":
        """The rows that a mask marks."""
        return SideFile(self.table.take(np.asarray(rows, bool)), self.settings, self.problems)

    def reject(self, rows: pd.Series | np.ndarray, columns: Sequence[str], problem: str) -> None:
        """Notes a problem with the rows that a mask marks, showing their lines and cells in `columns`."""
        self.problems.append(
            self.table.finding("side_file", "error", np.asarray(rows, bool), columns, problem)
        )

    def finish(self) -> None:
        refuse_errors((self.table.name, found) for found in (*self.table.findings, *self.problems))

    def _filled(self, column: str) -> np.ndarray:
        return ~self.table.cells[column].str.lower().isin(("", *MISSING)).to_numpy(bool)

    def _doubt(self, column: str, doubt: str | None) -> None:
        if doubt:
            self.problems.append(Finding("side_file", "error", 1, f"in {_named(column)}, {doubt}"))


def read_side_file(path: str | Path, settings: InputSettings, sheet: str | None = None) -> SideFile:
    """Of a workbook, the sheet named `sheet` if there is one, else the first that shows a table."""
    files = list(open_source(str(path), settings.model_copy(update={"query": None})))
    if len(files) > 1:
        raise DataError(f"{path} holds {len(files)} files. Name one.")
    named = [grid for grid in files[0] if sheet and (grid.sheet or "").casefold() == sheet.casefold()]
    for grid in named or [grid for grid in files[0] if not grid.hidden]:
        if table := table_in(grid):
            return SideFile(table, settings)
    raise DataError(f"{Path(path).name} holds no table: it needs a header with two or more columns.")


def _named(column: str) -> str:
    return f"the {column.strip('()')}" if column.startswith("(") else f'"{column}"'
