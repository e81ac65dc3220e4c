"""The setting `where`: which rows count."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np

from previsa.errors import DataError, SettingsError
from previsa.tasks.reading.findings import Finding, listed, quoted
from previsa.tasks.reading.grid import distinct
from previsa.tasks.reading.table import Table
from previsa.tasks.reading.vocabulary import fold


@dataclass(frozen=True)
class Condition:
    column: str
    keeps: bool  # the rows with one of the values, or else the others
    values: tuple[str, ...]

    def allows(self, cell: str) -> bool:
        return any(_plain(cell) in _spellings(value) for value in self.values) == self.keeps


def conditions(table: Table, where: Sequence[str]) -> list[Condition]:
    """The values that are given for one column are alternatives."""
    values: dict[tuple[str, bool], list[str]] = {}
    for text in where:
        if not (match := re.fullmatch(r"(.*?[^\s<>!=])\s*(!=|==?)(.*)", text, re.DOTALL)):
            raise SettingsError(
                f"--where cannot be {quoted(text)}. Write it as status=Shipped or channel!=Intercompany."
            )
        column = table.require(match[1].strip("\"' "), "--where")
        values.setdefault((column, match[2] != "!="), []).append(match[3].strip())
    return [Condition(column, keeps, tuple(given)) for (column, keeps), given in values.items()]


def wanted_rows(table: Table, where: Sequence[str]) -> tuple[np.ndarray, list[Finding]]:
    """A mask, and warnings of values that seem misspelt."""
    wanted, findings = np.ones(len(table.cells), bool), []
    for condition in conditions(table, where):
        codes, values = distinct(table.cells[condition.column])
        wanted &= np.array([condition.allows(value) for value in values], bool)[codes]
        if not wanted.any():
            raise DataError(
                f"{table.name}: --where leaves no rows. "
                f"{quoted(condition.column)} holds {listed(list(values))}."
            )
        present = {_plain(value): value for value in values}
        for value in condition.values:
            named = set().union(*map(_spellings, condition.values))
            close = get_close_matches(_plain(value), [each for each in present if each not in named], 1, 0.8)
            if close and not _spellings(value) & set(present):
                summary = (
                    f"no row has {quoted(value)}, which --where names. Is it {quoted(present[close[0]])}?"
                )
                findings.append(Finding("where", "warning", 1, summary))
    return wanted, findings


def _plain(text: str) -> str:
    return re.sub(r"^(\d+)\.0+$", r"\1", " ".join(fold(text).split()))


def _spellings(value: str) -> set[str]:
    return {_plain(value), _plain(value.strip("\"'"))}
