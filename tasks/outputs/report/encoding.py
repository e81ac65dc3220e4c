"""Arrays as the page's script reads them."""

import base64
import gzip
import json
from typing import Any

import numpy as np

from previsa.tasks.outputs.report.wording import as_shown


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
    text = json.dumps(value, separators=(",", ":"), allow_nan=False)
    return base64.b64encode(gzip.compress(text.encode(), 6, mtime=0)).decode()
