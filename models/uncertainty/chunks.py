"""Work on a few series at a time, so that memory does not grow with the panel."""

from collections.abc import Iterator

import numpy as np

# The most numbers that one array of a chunk holds.
CHUNK_NUMBERS = 500_000


def chunks_of(cells: np.ndarray, depth: int = 1) -> Iterator[np.ndarray]:
    """The rows of `cells`, for work that takes `depth` numbers for each of its own."""
    size = max(CHUNK_NUMBERS // (int(np.prod(cells.shape[1:])) * depth), 1)
    return (np.arange(start, min(start + size, len(cells))) for start in range(0, len(cells), size))
