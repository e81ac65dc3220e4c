"""The rows of sheets as XML, made a column at a time. XlsxWriter's cell by cell takes five times as long."""

import re
from collections.abc import Iterator
from datetime import datetime
from typing import Any
from xml.sax.saxutils import escape

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from xlsxwriter.utility import xl_col_to_name

_CELLS_AT_ONCE = 500_000
_DAY_ZERO = np.datetime64("1899-12-30", "us")
# XML cannot hold these characters. A spreadsheet spells them _xHHHH_, and so the start of a text like that.
_SPELLED = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9a-fA-F]{4}_)")


class SheetRows:
    """Those of one workbook. Its sheets share a list of texts, which XlsxWriter began as `shared`."""

    def __init__(self, shared: bytes) -> None:
        self._shared, self._first = shared, shared.count(b"<si>")
        self._texts: dict[str, int] = {}

    def xml(self, table: pd.DataFrame, styles: np.ndarray) -> Iterator[bytes]:
        """The rows under the header. `styles` is (row, column), and has the number of each cell's format."""
        size = max(_CELLS_AT_ONCE // table.shape[1], 1)
        for start in range(0, len(table), size):
            chunk, cells = table[start : start + size], []
            rows = pa.array(np.arange(len(chunk)) + start + 2).cast(pa.string())
            for place, (_, column) in enumerate(chunk.items()):
                style, opening = (
                    pa.array(styles[start : start + size, place]),
                    f'<c r="{xl_col_to_name(place)}',
                )
                cells.append(
                    _join(opening, rows, '" s="', style, self._values(column), "</v></c>").fill_null("")
                )
            yield "".join(_join('<row r="', rows, '">', *cells, "</row>").to_pylist()).encode()

    def shared_texts(self) -> bytes:
        """The list, with those of all rows so far. It need not state its length."""
        spelled = (_SPELLED.sub(lambda found: f"_x{ord(found[0]):04X}_", text) for text in self._texts)
        added = "".join(f'<si><t xml:space="preserve">{escape(text)}</t></si>' for text in spelled)
        earlier = re.sub(rb' count="\d+" uniqueCount="\d+"', b"", self._shared, count=1)
        return earlier.replace(b"</sst>", added.encode() + b"</sst>")

    def _values(self, column: pd.Series) -> pa.Array:
        """What follows the style in each cell; null for an empty one."""
        if (
            column.dtype.kind == "f"
            and not np.isinf(numbers := column.to_numpy(float, na_value=np.nan)).any()
        ):
            return _join('"><v>', pa.array(numbers, from_pandas=True))
        places, values = pd.factorize(column)
        return pa.array(map(self._value, values), pa.string()).take(pa.array(places, mask=places < 0))

    def _value(self, value: Any) -> str | None:
        if pd.api.types.is_bool(value):
            return f'" t="b"><v>{int(value)}'
        if isinstance(value, datetime):
            value = (np.datetime64(value, "us") - _DAY_ZERO) / np.timedelta64(1, "D")
        if not isinstance(value, str) and np.isfinite(value):
            return f'"><v>{value}'
        place = self._texts.setdefault(str(value), len(self._texts)) if value else None
        return None if place is None else f'" t="s"><v>{self._first + place}'


def _join(*parts: str | pa.Array) -> pa.Array:
    return pc.binary_join_element_wise(*(pc.cast(part, pa.string()) for part in parts), "")
