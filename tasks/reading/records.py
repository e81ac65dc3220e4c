"""JSON and JSON Lines: records, however they are wrapped or nested, and pandas' other layouts."""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from decimal import Decimal
from itertools import chain, islice
from typing import Any

from previsa.errors import DataError
from previsa.tasks.reading import limits
from previsa.tasks.reading import vocabulary as v
from previsa.tasks.reading.grid import Grid, grid_of_values

_SPACE = re.compile(r"\s*")
_DECODER = json.JSONDecoder(parse_float=Decimal, parse_constant=str)

Record = dict[str, Any]


def read_records(name: str, text: str) -> list[Grid]:
    values = _values(name, text)
    first = list(islice(values, 2))
    rows: Iterable[Any] = chain(first, values)
    if len(first) == 1:
        document = first[0]
        if isinstance(document, dict) and all(
            isinstance(document.get(key), list) for key in ("columns", "data")
        ):
            return [grid_of_values(name, _lists(name, document["data"]), list(map(str, document["columns"])))]
        rows = _unwrap(document)
        first = rows[:1]
    if first and isinstance(first[0], list):
        return [grid_of_values(name, _lists(name, rows))]
    paths: dict[str, int] = {}
    grid = grid_of_values(name, _cells(name, rows, paths))
    return [replace(grid, header=_short_names(list(paths)))]


def _values(name: str, text: str) -> Iterator[Any]:
    """One for a JSON file, and one a line for JSON Lines."""
    position = 0
    while (space := _SPACE.match(text, position)) and space.end() < len(text):
        try:
            value, position = _DECODER.raw_decode(text, space.end())
        except json.JSONDecodeError as error:
            raise DataError(
                f"{name}, line {error.lineno}: the JSON is cut off or damaged ({error.msg}). Export it again."
            ) from None
        yield value


def _lists(name: str, rows: Iterable[Any]) -> Iterator[list[Any]]:
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list):
            raise DataError(f"{name}, row {number}: a list of cells was expected, as in the other rows.")
        yield row


def _is_table(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def _unwrap(document: Any) -> list[Any]:
    """The rows of a document. What stands beside a list of records describes the export."""
    if not isinstance(document, dict):
        return document if isinstance(document, list) else []
    parts = list(document.values())
    tables = {key: part for key, part in document.items() if _is_table(part)}
    if tables and any(v.product_rank(key) in (0, 1, 2, 3) for key in document.keys() - tables):
        return [document]
    if tables:
        fields = set(max(tables.values(), key=len)[0])
        alike = {key: table for key, table in tables.items() if set(table[0]) == fields}
        # Several lists of one kind are a product's each, or a year's.
        name = {} if len(alike) == 1 else {key: {"key": key} for key in alike}
        return [
            name.get(key, {}) | row if isinstance(row, dict) else row for key in alike for row in alike[key]
        ]
    wrappers = [part for part in parts if isinstance(part, dict) and any(map(_is_table, part.values()))]
    if len(wrappers) == 1:
        return _unwrap(wrappers[0])
    if parts and all(isinstance(part, list) and len(part) == len(parts[0]) for part in parts):
        return [dict(zip(document, row, strict=True)) for row in zip(*parts, strict=True)]
    if parts and all(isinstance(part, dict) for part in parts):
        if not any(map(v.is_column_name, document)):  # by index, then column
            counted = list(document) == [str(number) for number in range(len(parts))]
            return parts if counted else [{"key": key} | part for key, part in document.items()]
        index = dict.fromkeys(chain(*parts))
        return [{column: cells.get(row) for column, cells in document.items()} for row in index]
    return [document]


def _cells(name: str, records: Iterable[Any], paths: dict[str, int]) -> Iterator[list[object]]:
    """Adds to `paths` the number of each column as it turns up."""
    for number, record in enumerate(records, 1):
        if not isinstance(record, dict):
            raise DataError(f"{name}, record {number}: an object was expected, as in the other records.")
        for flat in _flatten(record, ""):
            for path in flat:
                paths.setdefault(path, len(paths))
            limits.check_limit(name, len(paths), limits.COLUMNS, "columns")
            yield [flat.get(path) for path in paths]


def _flatten(record: Record, prefix: str) -> list[Record]:
    """One flat record, or one for each line of an order."""
    flat: Record = {}
    lines: dict[str, list[Record]] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat |= dict(_fields(value, f"{prefix}{key}."))
        elif not isinstance(value, list):
            flat[prefix + key] = value
        elif _is_table(value) and any(
            v.words(field) & (v.UNITS | v.SALES | {"target"}) for field in value[0]
        ):
            lines[key] = value
    if not lines:
        return [flat]
    # Refunds and shipments have quantities too.
    key = next((each for each in lines if v.words(each) & {"line", "lines", "items"}), next(iter(lines)))
    inner = (line for line in lines[key] if isinstance(line, dict))
    return [flat | row for line in inner for row in _flatten(line, f"{prefix}{key}.")]


def _fields(record: Record, prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _fields(value, f"{prefix}{key}.")
        elif not isinstance(value, list):
            yield prefix + key, value


def _short_names(paths: list[str]) -> list[str]:
    """`lines.sku` as `sku`, but `customer.id` in full."""
    ends = [path.rpartition(".")[2] for path in paths]
    return [
        end if ends.count(end) == 1 and v.is_column_name(end) and v.words(end) - v.CODE - v.NAME else path
        for path, end in zip(paths, ends, strict=True)
    ]
