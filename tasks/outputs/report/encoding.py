"""Arrays as the page's script reads them."""

import base64
import gzip
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from previsa.tasks.outputs.report.wording import as_shown

# Five times as fast as the json module.
_JSON: TypeAdapter[Any] = TypeAdapter(Any)


def unit_list(values: Any) -> list:
    return _with_nulls(as_shown(np.asarray(values, float)))


def decimal_list(values: Any, decimals: int = 3) -> list:
    return _with_nulls(np.round(np.asarray(values, float), decimals) + 0.0)


def _with_nulls(values: np.ndarray) -> list:
    """JSON has no NaN, and a whole number is shorter without its ".0"."""
    cells, finite = values.astype(object), np.isfinite(values)
    whole = finite & (values == np.round(values)) & (np.abs(values) < 2**53)
    cells[whole], cells[~finite] = values[whole].astype(np.int64), None
    return cells.tolist()


def packed(value: Any) -> str:
    """Gzipped JSON in base64, which the browser unpacks only when it is wanted."""
    return base64.b64encode(gzip.compress(_JSON.dump_json(value), 6, mtime=0)).decode()
