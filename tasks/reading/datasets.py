"""A folder of Parquet parts, as Spark and Arrow write one table. Its files are no separate loads."""

import re
from collections.abc import Iterable
from urllib.parse import unquote

import numpy as np
import pandas as pd

from previsa.errors import DataError
from previsa.tasks.reading.grid import TEXT, Grid, check_size

_PART = re.compile(r"(?:.*/)?(?:[^/]+=[^/]*/[^/]+|part[-_.]\d[^/]*|[0-9a-f]{32}-\d+)\.parquet")


def dataset_parts(names: list[str]) -> list[str]:
    """Empty unless the files are the parts of one table, and what describes it in JSON."""
    parts = [name for name in names if not name.endswith(".json")]
    return parts if all(_PART.fullmatch(name) for name in parts) else []


def join_parts(name: str, parts: Iterable[Grid]) -> Grid:
    """One grid, with a column for each folder named like `store=North`."""
    frames: list[pd.DataFrame] = []
    numeric: set[str] = set()
    for part in parts:
        header = part.header or []
        folders = {key: unquote(value) for key, value in re.findall(r"([^/=]+)=([^/]*)/", part.name)}
        frame = part.cells.set_axis(header, axis=1) if header else part.cells[[]]
        frames.append(frame.assign(**{key: value for key, value in folders.items() if key not in header}))
        if not header or set(frames[-1]) != set(frames[0]):
            raise DataError(f"{part.name} has other columns than the other parts of {name}.")
        numeric |= {header[number] for number in part.stored_numbers}
        check_size(name, sum(map(len, frames)), frames[0].shape[1])
    cells = pd.concat(frames).astype(TEXT)
    header, lines = list(cells.columns), np.arange(1, len(cells) + 1)
    stored = {header.index(column): pd.Series(True, lines) for column in numeric}
    return Grid(name, cells.set_axis(lines).set_axis(range(len(header)), axis=1), stored, header)
