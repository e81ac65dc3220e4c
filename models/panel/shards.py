"""Shards and samples of a catalogue. A hash of each id picks them, so a new product moves no other."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

# The series of a shard share their structural prior, so no setting may change this.
SHARD_SERIES = 2000


def shards_of(ids: np.ndarray) -> list[np.ndarray]:
    """The rows of each, the lowest hashes first. When the catalogue has doubled, each splits in two."""
    count = 2 ** int(np.ceil(np.log2(max(len(ids) / SHARD_SERIES, 1))))
    numbers = (_hashes(ids) >> np.uint64(32)).astype(np.int64) * count >> 32
    order = np.argsort(numbers, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1)


def stable_sample(ids: np.ndarray, count: int) -> np.ndarray:
    """The rows of the `count` lowest hashes, in their own order."""
    return np.sort(np.argsort(_hashes(ids), kind="stable")[:count])


def assemble(
    count: int, parts: Iterable[tuple[np.ndarray, Mapping[str, np.ndarray]]]
) -> dict[str, np.ndarray]:
    """Arrays of `count` rows, from parts that each give some rows of all of them."""
    whole: dict[str, np.ndarray] = {}
    for rows, arrays in parts:
        for name, values in arrays.items():
            if name not in whole:
                whole[name] = np.empty((count, *values.shape[1:]), values.dtype)
            whole[name][rows] = values
    return whole


def _hashes(ids: np.ndarray) -> np.ndarray:
    """SipHash under a fixed key: the same in every process, unlike Python's own."""
    return pd.util.hash_array(np.asarray(ids, object), hash_key="previsa's shards", categorize=False)
