"""Finds the header among a file's first rows."""

import re
from collections.abc import Sequence

import numpy as np

from previsa.tasks.reading.dates import month_number, spelling_of
from previsa.tasks.reading.figures import is_measure
from previsa.tasks.reading.numbering import is_own_period
from previsa.tasks.reading.numbers import looks_numeric
from previsa.tasks.reading.vocabulary import is_calendar_name, is_column_name

HEADER_SEARCH_ROWS = 60
_JUDGED_CELLS = 60


def header_score(row: Sequence[str]) -> float:
    """High for a row that is full, and holds names that we know or a run of dates."""
    cells = [cell for cell in row if cell][:_JUDGED_CELLS]
    if len(cells) < 2:
        return 0
    texts = sum(not (looks_numeric(cell) or _is_period(cell)) for cell in cells)
    score = len(cells) + known_headings(cells) + texts / 2
    # "Period:", "01/2023", "to", "12/2023" describes the export.
    describes = cells[0].endswith(":") and not cells[1].endswith(":")
    dated = [cell for cell in cells if not looks_numeric(cell) and spelling_of(cell)]
    is_sale = 0 < len(dated) <= sum(map(looks_numeric, cells)) and len(dated) < 3
    return score / 4 if describes else score / 2 if is_sale and not is_run_of_periods(dated) else score


def known_headings(row: Sequence[str]) -> int:
    """Two points for each name that we know, and for each date in a run of them."""
    cells = [cell for cell in row if cell][:_JUDGED_CELLS]
    periods = list(filter(_is_period, cells))
    dates = len(periods) if is_run_of_periods(periods) and 2 * len(periods) >= len(cells) else 0
    return 2 * (sum(map(is_column_name, set(cells))) + dates)


def _is_period(cell: str) -> bool:
    """12.25 could be December 2025 and 45292.5 a serial date, but as headings they hardly are."""
    return bool(month_number(cell) or spelling_of(cell) or is_own_period(cell)) and not re.fullmatch(
        r"\d\d?[., ]\d\d|\d{5}[.,]\d+", cell
    )


def is_run_of_periods(cells: Sequence[str]) -> bool:
    """Whether cells that could each be a date are so together: 45292 and 202401 could be quantities."""
    numbers = [int(cell) for cell in cells if re.fullmatch(r"\d{5,8}", cell, re.ASCII)]
    if len(numbers) < max(len(cells), 2):
        return len(cells) - len(numbers) > 1
    if max(numbers) > 99_999:
        return True
    steps = np.abs(np.diff(numbers))
    usual = np.median(steps)
    return bool(usual in (1, 7) or 28 <= usual <= 31 or 90 <= usual <= 92) and steps.max() < 400


def find_header(rows: Sequence[Sequence[str]]) -> int | None:
    """The position of the header, the earliest of the rows that score best."""
    scores = [header_score(row) for row in rows]
    if not any(scores):
        return None
    best = int(np.argmax(scores))
    # Under a blank corner, headings that are numbers score less than the rows below them.
    for at in range(best):
        if not rows[at][0] and all(rows[at][1:]) and looks_like_data(rows[at + 1]):
            return at if looks_like_data(rows[best]) else best
    return best


def two_rows(upper: Sequence[str], lower: Sequence[str]) -> tuple[list[str], list[str]] | None:
    """The heading and the measure of each column, if one row has periods or products and the other measures.

    A cell of the upper row spans the blanks after it.
    """
    spanned = list(upper)
    for n in range(1, len(spanned)):
        spanned[n] = spanned[n] or spanned[n - 1]
    for measures_below in (True, False):
        measures, headings = (lower, spanned) if measures_below else (spanned, lower)
        # A column of labels may follow the figures, and no heading spans it.
        labels = [
            not upper[n] and is_column_name(cell) and not is_measure(cell) for n, cell in enumerate(lower)
        ]
        pairs = [n for n, cell in enumerate(lower) if cell and measures[n] and headings[n] and not labels[n]]
        start = next((n for n in pairs if is_measure(measures[n]) and not is_column_name(headings[n])), None)
        pairs = [n for n in pairs if start is not None and n >= start]
        kinds, across = {measures[n] for n in pairs}, list(dict.fromkeys(headings[n] for n in pairs))
        if len(pairs) < 2 or 2 * sum(map(is_measure, kinds)) < len(kinds) or not upper[pairs[0]]:
            continue
        periods = 2 * sum(map(_is_period, across)) >= len(across)
        if periods and any(map(is_calendar_name, lower[:start])) and measures_below and len(across) == 1:
            continue  # a title with a date, above a long table
        repeated = len(pairs) >= 2 * len(kinds) or (periods and len(kinds) < len(pairs))
        if measures_below:
            fits = repeated or (periods and not any(upper[:start]))
        elif periods:
            fits = len(kinds) > 1 and is_run_of_periods([cell for cell in across if _is_period(cell)])
        else:
            fits = len(kinds) > 1 and repeated and len(pairs) >= 2 * len(across)
        if fits:
            return (
                [headings[n] if n in pairs else lower[n] or upper[n] for n in range(len(lower))],
                [measures[n] if n in pairs else "" for n in range(len(lower))],
            )
    return None


def row_names(header: Sequence[str], below: Sequence[str], measured: bool) -> list[str]:
    """pandas names the first columns of a pivot on a line of their own, under the periods."""
    names = [cell for cell in below if cell]
    periods = [cell for cell in header[len(names) :] if _is_period(cell)]
    leading = list(below[: len(names)]) == names and not any(map(_is_period, header[: len(names)]))
    across = is_run_of_periods(periods) or (measured and not any(below[len(names) :]))
    return names if leading and all(map(is_column_name, names)) and across else []


def looks_like_data(cells: Sequence[str]) -> bool:
    """Whether a row is full, and holds a date and a quantity."""
    if not all(cells) or any(cell.endswith(":") or is_column_name(cell) for cell in cells):
        return False
    dates = [cell for cell in cells[:_JUDGED_CELLS] if spelling_of(cell)]
    numbers = [cell for cell in cells[:_JUDGED_CELLS] if looks_numeric(cell) and cell not in dates[:1]]
    return bool(dates and numbers) and not is_run_of_periods(dates)
