"""Finds the rows that add up other rows. Products are called "Total Care" too, so the sums are checked."""

import re

import numpy as np
import pandas as pd

from previsa.tasks.reading.findings import Finding
from previsa.tasks.reading.grid import distinct
from previsa.tasks.reading.keys import combine, product_column
from previsa.tasks.reading.load import Layout
from previsa.tasks.reading.pivots import PERIOD
from previsa.tasks.reading.table import Table
from previsa.tasks.reading.vocabulary import SURE_TOTAL, TOTAL_WORD, fold

_HINT = r"(?i)tota|sum|som|gesamt|ergebnis|all|tod[oa]s|tous|result|average|moyenne|promedio|durchschnitt"
_AFFIX = re.compile(
    rf"(?:{SURE_TOTAL}|{TOTAL_WORD})(?:[ :-]+(?:(?:for|of|de|do|da|von) )?(.+))?|(.+?)[ :-]+(?:{TOTAL_WORD})"
)
_PLAIN = re.compile(rf"{SURE_TOTAL}|tota(?:l|ls|is|les|ux)|summe|gesamt|soma|suma|somme|insgesamt")
# Checking takes a pass over the rows for each label.
_MOST_WORK = 500_000_000
# With fewer distinct values, a row may equal a sum by chance.
_LEAST_PERIODS = 4


def find_totals(
    table: Table, layout: Layout, dates: np.ndarray, y: np.ndarray
) -> tuple[np.ndarray, list[Finding]]:
    """A mask of the total rows, and warnings about those that are in doubt."""
    labels = list(dict.fromkeys([*layout.keys, *layout.labels]))
    undated = np.isnat(dates)
    product = product_column(layout.keys or labels) or (labels[0] if len(labels) == 1 else None)
    coded = {column: distinct(table.cells[column]) for column in labels}
    marks = {column: _marked(values) for column, (_, values) in coded.items()}

    def rows_saying(pattern: str, columns: list[str]) -> np.ndarray:
        found = np.zeros(len(y), bool)
        for column in columns:
            codes, values = coded[column]
            found |= np.isin(
                codes, [code for code in marks[column] if re.search(pattern, _bare(values[code]))]
            )
        return found

    naming, only_total = [product] if product else labels, f"^(?:{_PLAIN.pattern})$"
    nameless = (table.cells[product] == "").to_numpy(bool) if product else np.zeros(len(y), bool)
    worded = rows_saying("", labels)
    plain = rows_saying(only_total, naming) | (rows_saying(only_total, labels) & nameless)
    no_date = undated & (table.cells[layout.dates[-1]] == "").to_numpy(bool)
    totals = _undated_totals(table, layout, undated, no_date)
    doubtful = ((worded | nameless) & ~undated | no_date) & ~totals
    days, parts = pd.factorize(dates, size_hint=1024)[0], ~(doubtful | undated)
    headings = _group_headings(table, parts, y)
    parts &= ~headings
    adds_up = _adds_up(coded, marks, doubtful, parts, days, y)
    adds_up |= _closes_block(coded, worded & doubtful, parts, dates, y)
    if (products := worded & ~(adds_up | plain | nameless | undated)).any():
        adds_up |= _adds_up(coded, marks, doubtful & ~products & ~adds_up, parts | products, days, y)
    named_total = rows_saying(r"\b(?:sub)?total\b", list({*naming, *layout.keys}))
    findings = [
        table.finding(
            "group_rows",
            "warning",
            headings & (np.diff(table.lines, prepend=0) != 0),
            labels,
            "rows are the sum of those below them, and were left out as the totals of groups.",
        ),
        table.finding(
            "totals",
            "warning",
            plain & doubtful & ~adds_up & ~np.isnan(y),
            [*labels, layout.quantity],
            "rows called total were left out, yet are not the sum of the others. Are rows missing?",
        ),
        table.finding(
            "named_total",
            "warning",
            named_total & doubtful & ~adds_up & ~plain,
            labels,
            "rows are named like totals but add up no others, so they were read as series.",
        ),
    ]
    return totals | adds_up | headings | (plain & doubtful), findings


def _bare(text: str) -> str:
    return fold(text).strip(" *:=-.()[]")


def _marked(values: pd.Series) -> dict[int, str]:
    """The values with a word for total, by code, and what each is the total of: "" for everything."""
    hinted = values[values.str.contains(_HINT).to_numpy(bool)]
    matches = {code: _AFFIX.fullmatch(_bare(text)) for code, text in hinted.items()}
    return {
        code: "" if _PLAIN.fullmatch(match[0]) else match[1] or match[2] or ""
        for code, match in matches.items()
        if match
    }


def _undated_totals(table: Table, layout: Layout, undated: np.ndarray, no_date: np.ndarray) -> np.ndarray:
    """Rows that say total in place of a date, or in a cell that no dated row has."""
    totals = np.zeros(len(undated), bool)
    for column in table.columns if undated.any() else ():
        rows = np.flatnonzero(undated if column in layout.dates else no_date)
        codes, values = distinct(table.cells[column].iloc[rows])
        marked = values[list(_marked(values))]
        if len(marked):
            dated = table.cells[column][~undated]
            products = set(dated[dated.isin(marked)])
            sure = [
                code for code, text in marked.items() if text not in products or _PLAIN.fullmatch(_bare(text))
            ]
            totals[rows[np.isin(codes, sure)]] = True
    return totals


def _adds_up(
    coded: dict[str, tuple[np.ndarray, pd.Series]],
    marks: dict[str, dict[int, str]],
    doubtful: np.ndarray,
    parts: np.ndarray,
    days: np.ndarray,
    y: np.ndarray,
) -> np.ndarray:
    """The doubtful rows whose labels pick out rows that sum to them, on each of their dates."""
    found, rows = np.zeros(len(y), bool), np.flatnonzero(doubtful)
    if not len(rows):
        return found
    kinds = combine([days[rows] < 0, *(codes[rows] for codes, _ in coded.values())])
    groups = pd.Series(rows).groupby(kinds).agg(list)[: _MOST_WORK // len(y)]
    folded = {column: values.astype(object).map(_bare).to_numpy() for column, (_, values) in coded.items()}
    for group in groups:
        members = parts & (np.nan_to_num(y) != 0)
        for column, (codes, values) in coded.items():
            code = codes[group[0]]
            if of := marks[column].get(code):
                members &= np.any([(folded[other] == of)[coded[other][0]] for other in coded], axis=0)
            elif code not in marks[column] and values[code] != "":
                members &= codes == code
        sums = np.bincount(days[members], np.nan_to_num(y[members]), days.max() + 2)
        sums[-1] = sums.sum()  # an undated row has the day -1
        # A row that lacks a label and equals one other row is no total: it may be a chance.
        worded = any(codes[group[0]] in marks[column] for column, (codes, _) in coded.items())
        summed = members.sum() if days[group[0]] < 0 else np.isin(days[members], days[group]).sum()
        evident = summed > (0 if worded else len(group)) and np.nansum(y[group]) != 0
        found[group] = evident and _agree(y[group], sums[days[group]]).all()
    return found


def _closes_block(
    coded: dict[str, tuple[np.ndarray, pd.Series]],
    worded: np.ndarray,
    parts: np.ndarray,
    dates: np.ndarray,
    y: np.ndarray,
) -> np.ndarray:
    """The worded rows that, on each of their dates, sum the rows since the last such row."""
    found = np.zeros(len(y), bool)
    if worded.any():
        blocks = pd.Series(worded).groupby(dates, dropna=False).cumsum() - worded
        sums = pd.Series(np.where(parts, y, 0)).groupby([dates, blocks], dropna=False).transform("sum")
        rows = pd.DataFrame({"agrees": _agree(y, sums.to_numpy()), "sold": np.nan_to_num(y) != 0})[worded]
        by_label = rows.groupby([codes[worded] for codes, _ in coded.values()])
        found[worded] = by_label["agrees"].transform("all") & by_label["sold"].transform("any")
    return found


def _group_headings(table: Table, parts: np.ndarray, y: np.ndarray) -> np.ndarray:
    """A spreadsheet's compact pivot puts each group's sums, under its bare name, above its members."""
    width = 0 if table.headings is None else table.headings.nunique()
    if width < _LEAST_PERIODS or PERIOD not in table.cells or len(y) % width:
        return np.zeros(len(y), bool)
    values = np.nan_to_num(np.where(parts, y, 0)).reshape(-1, width)
    found = np.zeros(len(values), bool)
    for least_members in (2, 1, 2, 1):  # a group of one shows only beside larger groups; groups may nest
        rows = np.flatnonzero(~found & (values.sum(axis=1) > 0))
        sums = values[rows].cumsum(axis=0)
        running = sums.sum(axis=1)
        ends = np.searchsorted(running, running + values[rows].sum(axis=1) - 1e-6).clip(max=len(rows) - 1)
        heads = np.isclose(sums[ends] - sums, values[rows], rtol=0, atol=1e-6).all(axis=1)
        varied = np.array([len(set(row)) >= _LEAST_PERIODS for row in values[rows[heads]]], bool)
        found[rows[heads][varied & ((ends - np.arange(len(rows)))[heads] >= least_members)]] = True
        if not found.any():
            break
    return np.repeat(found, width)


def _agree(stated: np.ndarray, summed: np.ndarray) -> np.ndarray:
    """Within what the rounding of displayed numbers explains."""
    return np.isclose(np.nan_to_num(stated), summed, rtol=0.005, atol=0.011)
