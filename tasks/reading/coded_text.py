"""Long columns of text that repeats, held as a code for each cell: a byte or two in place of twenty.

pandas' categories behave unlike text in many small ways, and it has no text that is stored as a dictionary.
`CodedText` is its Arrow text, spelled out for each operation but the few that work on the codes.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.arrays import ArrowStringArray

# A block is worth coding if it has this many cells, and so many of them for each distinct value.
LEAST_CELLS, LEAST_REPEATS = 5000, 4


def coded_if_repeating(block: pa.Array, as_text: Callable[[pa.Array], pa.Array]) -> pa.Array:
    """`as_text` of a block of cells, which then has only the distinct values to work on."""
    if len(block) >= LEAST_CELLS:
        coded = block.dictionary_encode(null_encoding="encode")
        if len(coded.dictionary) * LEAST_REPEATS <= len(block):
            return pa.DictionaryArray.from_arrays(coded.indices, as_text(coded.dictionary), safe=False)
    return as_text(block)


def text_column(blocks: Sequence[pa.Array]) -> ArrowStringArray:
    """Coded if most of its blocks' cells are. No cell may be null."""
    in_codes = sum(len(block) for block in blocks if pa.types.is_dictionary(block.type))
    if 2 * in_codes <= sum(map(len, blocks)):
        plain = [block.cast(pa.large_string()) for block in blocks]
        return ArrowStringArray(pa.chunked_array(plain, pa.large_string()))
    coded = [block if pa.types.is_dictionary(block.type) else block.dictionary_encode() for block in blocks]
    merged = pa.concat_arrays([block.dictionary for block in coded]).dictionary_encode()
    codes = merged.indices.to_numpy().astype(np.min_scalar_type(len(merged.dictionary)))
    own = np.split(codes, np.cumsum([len(block.dictionary) for block in coded[:-1]], dtype=int))
    cells = [new[block.indices.to_numpy()] for new, block in zip(own, coded, strict=True)]
    return CodedText.of(np.concatenate(cells), merged.dictionary)


class CodedText(ArrowStringArray):
    _codes: np.ndarray
    _texts: pa.Array  # distinct

    def __new__(cls, values: pa.Array | pa.ChunkedArray) -> Any:
        """pandas makes its results with `type(self)(...)`. They are plain text."""
        return ArrowStringArray(values)

    @classmethod
    def of(cls, codes: np.ndarray, texts: pa.Array) -> "CodedText":
        column = object.__new__(cls)
        column._codes, column._texts, column._dtype = codes, texts, pd.StringDtype("pyarrow")
        return column

    @property
    def _pa_array(self) -> pa.ChunkedArray:
        return pa.chunked_array([self._texts.take(self._codes)])

    @_pa_array.setter
    def _pa_array(self, cells: pa.ChunkedArray) -> None:
        """A column that is written to becomes plain text."""
        del self._codes, self._texts
        self.__class__ = ArrowStringArray
        self._pa_array = cells

    def __reduce__(self) -> tuple[Callable[..., "CodedText"], tuple[np.ndarray, pa.Array]]:
        return self.of, (self._codes, self._texts)

    def __len__(self) -> int:
        return len(self._codes)

    def __getitem__(self, item: Any) -> Any:
        codes = self._codes[pd.api.indexers.check_array_indexer(self, item)]
        return self.of(codes, self._texts) if np.ndim(codes) else self._texts[int(codes)].as_py()

    def take(self, indices: Any, allow_fill: bool = False, fill_value: Any = None) -> ArrowStringArray:
        if allow_fill and np.any(np.less(indices, 0)):
            return super().take(indices, allow_fill, fill_value)
        return self[np.asarray(indices, np.intp)]

    def copy(self) -> "CodedText":
        return self.of(self._codes, self._texts)

    def isna(self) -> np.ndarray:
        return np.zeros(len(self), bool)

    def unique(self) -> ArrowStringArray:
        return self.distinct()[1]

    def factorize(self, use_na_sentinel: bool = True) -> tuple[np.ndarray, ArrowStringArray]:
        codes, values = self.distinct()
        return codes.astype(np.intp), values

    def distinct(self) -> tuple[np.ndarray, ArrowStringArray]:
        """As `factorize`, in half the memory."""
        used, places = pd.unique(self._codes), np.zeros(len(self._texts), np.int32)
        places[used] = np.arange(len(used))
        return places[self._codes], ArrowStringArray(self._texts.take(used))

    def _cmp_method(self, other: Any, op: Any) -> Any:
        if not isinstance(other, str):
            return super()._cmp_method(other, op)
        return op(ArrowStringArray(self._texts), other).take(self._codes)

    @classmethod
    def _concat_same_type(cls, to_concat: Sequence[ArrowStringArray]) -> ArrowStringArray:
        if not all(isinstance(part, cls) for part in to_concat):
            return ArrowStringArray._concat_same_type(to_concat)
        return text_column([pa.DictionaryArray.from_arrays(part._codes, part._texts) for part in to_concat])
