"""The table in a grid: its header and rows, without the titles, page breaks and footers around them."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from previsa.errors import DataError, SettingsError, suggest
from previsa.tasks.reading.findings import EXAMPLES, Finding, Severity, listed, quoted
from previsa.tasks.reading.grid import Grid
from previsa.tasks.reading.header import HEADER_SEARCH_ROWS, find_header, looks_like_data, row_names, two_rows
from previsa.tasks.reading.vocabulary import FOOTER, fold, squeeze

_RULE = r"[-=_+|:*]{3,}[-=_+|:* ]*"
_REMARK = r"(?i)# |// |```|(?:page|p[aá]gina|seite) \d"
_MOST_FOOTER_ROWS = 20
_MOST_SLICES = 20


@dataclass(frozen=True)
class Table:
    name: str
    cells: pd.DataFrame  # text by column name, with rows numbered from 0
    lines: np.ndarray  # where each row is in the source
    stored_numbers: dict[str, np.ndarray] = field(default_factory=dict)
    unit: str = "line"
    sheet: str | None = None
    written_names: dict[str, str] = field(default_factory=dict)  # a name may be blank or repeated
    above: dict[str, str] = field(default_factory=dict)  # the cells right above the header
    measures: dict[str, str] = field(
        default_factory=dict
    )  # what a second row of the header calls the figures
    headings: pd.Series | None = None  # after unpivoting, the column that each row came from
    short_lines: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    unended_line: int | None = None  # the last line, if no line break follows it
    findings: tuple[Finding, ...] = ()
    hides_errors: bool = False

    @property
    def columns(self) -> list[str]:
        return list(self.cells.columns)

    def written(self, column: str) -> str:
        return self.written_names.get(column, column)

    def find(self, *names: str) -> str | None:
        """The first of these columns that exists, whatever its case, accents, spaces or punctuation."""
        for name in names:
            alike = [column for column in self.columns if squeeze(self.written(column)) == squeeze(name)]
            if len(alike) > 1 and [self.written(column) for column in alike].count(name) != 1:
                raise DataError(
                    f"{self.name} has {len(alike)} columns named {quoted(name)}. Rename all but one."
                )
            if name in self.cells or alike:
                return name if name in self.cells else alike[0]
        return None

    def require(self, name: str, flag: str) -> str:
        if (column := self.find(name)) is None:
            raise SettingsError(
                f"{self.name} has no column {quoted(name)} for {flag}.{suggest(name, self.columns)}\n"
                f"Its columns: {listed(self.columns)}."
            )
        return column

    def take(self, rows: np.ndarray) -> "Table":
        """The rows that a mask marks, or that positions name."""
        if rows.dtype == bool and rows.all():
            return self
        return replace(
            self,
            cells=_take(self.cells, rows).reset_index(drop=True),
            lines=self.lines[rows],
            stored_numbers={column: flags[rows] for column, flags in self.stored_numbers.items()},
            headings=None if self.headings is None else self.headings.iloc[rows].reset_index(drop=True),
        )

    def place(self, row: int) -> str:
        column = "" if self.headings is None else f", column {quoted(self.headings.iloc[row])}"
        return f"{self.unit} {self.lines[row]}{column}"

    def finding(
        self, check: str, severity: Severity, rows: np.ndarray, columns: Iterable[str], summary: str
    ) -> Finding:
        """About the rows that a mask marks, showing their cells in `columns`."""
        positions, shown = np.flatnonzero(rows), self.cells[list(dict.fromkeys(columns))]
        examples = [
            f"{self.place(row)}: {listed([shown[column].iloc[row] for column in shown])}"
            for row in positions[:EXAMPLES]
        ]
        return Finding(check, severity, len(positions), summary, examples)

    def noting(self, *findings: Finding) -> "Table":
        return replace(self, findings=(*self.findings, *(found for found in findings if found.count)))


def _take(cells: pd.DataFrame, rows: np.ndarray) -> pd.DataFrame:
    """Slices copy nothing, which counts when only a header and a total leave millions of rows."""
    edges = np.flatnonzero(np.diff(rows, prepend=False, append=False)) if rows.dtype == bool else ()
    if not len(edges):
        return cells.iloc[rows]
    if len(edges) > _MOST_SLICES:  # iloc would first join each column's blocks
        columns = {column: cells[column].array[rows] for column in cells}
        return pd.DataFrame(columns, pd.RangeIndex(rows.sum()), copy=False)
    return pd.concat([cells.iloc[start:end] for start, end in zip(edges[::2], edges[1::2], strict=True)])


def table_in(grid: Grid, is_header: Callable[[Sequence[str]], bool] | None = None) -> Table | None:
    """None if the grid holds nothing like a header. `is_header` may vouch for an earlier row."""
    filled = np.zeros(len(grid.cells), np.int32)
    for column in grid.cells:
        filled += (grid.cells[column] != "").to_numpy(bool)
    top = np.flatnonzero(filled)[:HEADER_SEARCH_ROWS]
    first_rows = grid.cells.iloc[top].to_numpy().tolist()
    name = f"{grid.name} (sheet {quoted(grid.sheet)})" if grid.sheet else grid.name
    kept, header, header_rows = filled > 0, grid.header, 0
    above: list[str] = []
    measures: list[str] = []
    if header is None:
        if (at := find_header(first_rows)) is None:
            return None
        at = next((row for row in range(at) if is_header and is_header(first_rows[row])), at)
        header, above = first_rows[at], first_rows[at - 1] if at else []
        for upper in (at - 1, at):
            if 0 <= upper < len(top) - 1 and (both := two_rows(*first_rows[upper : upper + 2])):
                (header, measures), above, at = both, first_rows[upper - 1] if upper else [], upper + 1
                break
        header_rows = at + 1
        kept[: top[at] + 1] = False
        if at + 1 < len(top) and (names_below := row_names(header, first_rows[at + 1], bool(measures))):
            header = [*names_below, *header[len(names_below) :]]
            kept[top[at + 1]] = False
        for row in first_rows[: at + 1]:
            kept &= ~_repeats(grid.cells, row)
        kept &= ~_decorations(grid.cells, filled, next(n for n, cell in enumerate(header) if cell))
        _drop_footer(grid.cells, filled, kept)
    numbers = [n for n in grid.cells if header[n] or (grid.cells[n] != "").to_numpy(bool)[kept].any()]
    full = (
        [f"{measure} {name}" for measure, name in zip(measures, header, strict=True)] if measures else header
    )
    names = dict(zip(numbers, _distinct_names(full, numbers), strict=True))
    lines = grid.cells.index.to_numpy()
    table = Table(
        name,
        grid.cells[numbers].set_axis(list(names.values()), axis=1).reset_index(drop=True),
        lines,
        {names[n]: flags.to_numpy() for n, flags in grid.stored_numbers.items() if n in names},
        "row" if grid.widths is None else "line",
        grid.sheet,
        {names[n]: header[n] for n in numbers},
        {names[n]: above[n] for n in numbers} if above else {},
        {names[n]: measures[n] for n in numbers if measures[n]} if measures else {},
        hides_errors=grid.hides_errors,
    ).take(kept)
    if data := [row for row in range(header_rows) if looks_like_data([first_rows[row][n] for n in numbers])]:
        advice = "the rows start without a header. Put the names of the columns above them."
        table = table.noting(Finding("header", "error", 1, advice, [f"{table.unit} {lines[top[data[0]]]}"]))
    if grid.widths is not None and kept.any():
        named = max(n for n in numbers if header[n]) + 1
        table = _check_widths(table, grid, kept, named, max(named, int(grid.widths.iloc[top[at]])))
    return table


def _distinct_names(header: list[str], numbers: list[int]) -> list[str]:
    seen: Counter[str] = Counter()
    names = []
    for number in numbers:
        name = " ".join(header[number].split())
        seen[name] += 1
        names.append(name if name and seen[name] == 1 else f"{name} (column {number + 1})".lstrip())
    return names


def _repeats(cells: pd.DataFrame, row: list[str]) -> np.ndarray:
    """Where a header or a title comes again, as it does on each page or in files joined together."""
    found = np.ones(len(cells), bool)
    for number in sorted(cells, key=lambda number: not row[number]):
        found[found] = (cells[number][found].str.lower() == row[number].lower()).to_numpy(bool)
        if not found.any():
            break
    return found


def _decorations(cells: pd.DataFrame, filled: np.ndarray, first: int) -> np.ndarray:
    """Rules, comments, Markdown's fences and page numbers. `first` is the first named column."""
    ruled, remarks = cells[first].str.fullmatch(_RULE).to_numpy(bool), filled == 1
    for number in cells if ruled.any() else ():
        ruled[ruled] = cells[number][ruled].str.fullmatch(f"(?:{_RULE})?").to_numpy(bool)
    remarks[remarks] = cells[0][remarks].str.match(_REMARK).to_numpy(bool)
    return ruled | remarks


def _drop_footer(cells: pd.DataFrame, filled: np.ndarray, kept: np.ndarray) -> None:
    rows = np.flatnonzero(kept)
    usual = np.median(filled[rows]) if len(rows) else 0
    for row in rows[::-1][:_MOST_FOOTER_ROWS]:
        number, text = next((n, cell) for n, cell in enumerate(cells.iloc[row]) if cell)
        lone = filled[row] == 1 and (filled[row - 1] == 0 or re.search(r"[^\W\d]{2}.* ", text))
        if filled[row] >= usual or not (lone or re.match(FOOTER, fold(text))):
            return
        if cells[number].iloc[rows[rows < row]].str.startswith(text).any():
            return  # the beginning of a row like the others
        kept[row] = False


def _check_widths(table: Table, grid: Grid, kept: np.ndarray, named: int, fields: int) -> Table:
    """`named` counts the header's fields up to its last name, and `fields` all of them."""
    assert grid.widths is not None
    widths = grid.widths.to_numpy()[kept]
    spilled = np.zeros(len(widths), bool)
    for number in grid.cells.columns[fields:]:
        spilled |= (grid.cells[number] != "").to_numpy(bool)[kept]
    # Where each line ends with a separator, a spilled field lands in the header's empty last one.
    if fields > named:
        spilled |= (widths > fields) & (grid.cells[fields - 1] != "").to_numpy(bool)[kept]
    short = widths < named
    unended = bool(grid.ends_mid_line and kept[-1])
    cut = np.zeros(len(widths), bool)
    cut[-1] = unended and short[-1] and short.sum() == 1
    table = table.noting(
        table.finding(
            "fields",
            "error",
            spilled,
            table.columns,
            "lines have more fields than the header. Put quotes around values that hold the separator.",
        ),
        table.finding(
            "cut_off", "error", cut, table.columns, "the file is cut off mid-line. Export it again."
        ),
    )
    return replace(
        table, short_lines=table.lines[short & ~cut], unended_line=int(table.lines[-1]) if unended else None
    )
