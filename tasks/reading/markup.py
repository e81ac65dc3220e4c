"""Tables in HTML and in Excel's XML of 2003, which many programs export under the name .xls."""

import io
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from previsa.errors import DataError
from previsa.tasks.reading import limits
from previsa.tasks.reading.grid import Grid, grid_of_values

_SPREADSHEET = "{urn:schemas-microsoft-com:office:spreadsheet}"


def read_markup(name: str, text: str) -> list[Grid]:
    data = re.sub(r"^\s*<\?xml[^>]*>", "", text).encode()
    if re.search(r"<(?:\w+:)?Workbook\b", text[:5000]):
        return list(_worksheets(name, data))
    opened, closed = (len(re.findall(tag, text, re.IGNORECASE)) for tag in (r"<table\b", r"</table\s*>"))
    if closed < opened:
        raise DataError(f"{name} is cut off or damaged (a table is not closed). Export it again.")
    grids = [grid_of_values(name, rows) for rows in _tables(name, data)] if opened else []
    if len(grids) > 1:
        return [replace(grid, sheet=f"table {number}") for number, grid in enumerate(grids, 1)]
    return grids or [grid_of_values(name, [])]


def _tables(name: str, data: bytes) -> list[list[list[str]]]:
    """The rows of each table. Tables that start alike are pages of one."""
    from lxml import etree

    tables: dict[tuple[str, ...], list[list[str]]] = {}
    unfinished: dict[Any, tuple[list[list[str]], dict[int, tuple[str, int]]]] = {}
    cells = 0
    events = etree.iterparse(
        io.BytesIO(data), tag=("tr", "table"), html=True, encoding="utf-8", huge_tree=True
    )
    for _, element in events:
        if element.tag == "tr":
            rows, spans = unfinished.setdefault(next(element.iterancestors("table"), None), ([], {}))
            rows.append(_row(name, element, spans))
            cells += len(rows[-1])
            limits.check_limit(name, cells, limits.CELLS, "cells")
        elif rows := unfinished.pop(element, ([], {}))[0]:
            tables.setdefault(tuple(rows[0]), []).extend(rows)
        element.clear(keep_tail=True)
    return [rows for rows in tables.values() if any(map(any, rows))]


def _row(name: str, element: Any, spans: dict[int, tuple[str, int]]) -> list[str]:
    """`spans` holds, by column, the text that reaches down from above and for how many more rows."""
    row: list[str] = []

    def add_spanned() -> None:
        while len(row) in spans:
            text, left = spans.pop(len(row))
            if left > 1:
                spans[len(row)] = text, left - 1
            row.append(text)

    for cell in element.iter("td", "th"):
        add_spanned()
        for line_break in cell.iter("br"):
            line_break.tail = " " + (line_break.tail or "")
        text = " ".join("".join(cell.itertext()).split())
        width, height = (max(_count(cell.get(span)), 1) for span in ("colspan", "rowspan"))
        limits.check_limit(name, len(row) + width, limits.COLUMNS, "columns")
        for shown in [text, *[""] * (width - 1)]:
            if height > 1:
                spans[len(row)] = shown, height - 1
            row.append(shown)
    add_spanned()
    return row


def _count(text: str | None) -> int:
    return int(text) if text and re.fullmatch(r"\s*[0-9]{1,12}\s*", text) else 0


def _worksheets(name: str, data: bytes) -> Iterator[Grid]:
    from lxml import etree

    book = etree.fromstring(data, etree.XMLParser(resolve_entities=False, no_network=True))
    for sheet in book.iter(f"{_SPREADSHEET}Worksheet"):
        rows = (_typed_row(name, row) for row in sheet.iter(f"{_SPREADSHEET}Row"))
        hidden = "Hidden" in (sheet.findtext(".//{*}Visible") or "")
        yield replace(grid_of_values(name, rows), sheet=sheet.get(f"{_SPREADSHEET}Name"), hidden=hidden)


def _typed_row(name: str, element: Any) -> list[object]:
    row: list[object] = []
    for cell in element.iter(f"{_SPREADSHEET}Cell"):
        place, merged = (_count(cell.get(_SPREADSHEET + key)) for key in ("Index", "MergeAcross"))
        limits.check_limit(name, max(place, len(row)) + merged, limits.COLUMNS, "columns")
        data = cell.find(f"{_SPREADSHEET}Data")
        text = "" if data is None else "".join(data.itertext())
        is_number = text and data.get(f"{_SPREADSHEET}Type") == "Number"
        row += [*[None] * (place - 1 - len(row)), float(text) if is_number else text, *[None] * merged]
    return row
