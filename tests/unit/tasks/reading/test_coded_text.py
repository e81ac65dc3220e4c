import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from support.loading import invoices, understood

from previsa.tasks.reading import coded_text, formats
from previsa.tasks.reading.coded_text import CodedText, text_column

CELLS = ["b", "", "Ä", "b", "007", "", "b", "a"]
EVERY_OTHER = np.arange(len(CELLS)) % 2 == 1


def written_to(cells):
    changed = cells.copy()
    changed[1] = None
    return pd.concat([changed, cells])


OPERATIONS = {
    "equal": lambda cells: cells == "b",
    "order": lambda cells: cells < "b",
    "equal to a column": lambda cells: cells == cells[::-1].array,
    "mask": lambda cells: cells[EVERY_OTHER],
    "nothing": lambda cells: cells.iloc[[]],
    "one cell": lambda cells: pd.Series([cells.iloc[-1], cells[2]]),
    "codes of a part": lambda cells: pd.Series(pd.factorize(cells[3:])[0]),
    "values of a part": lambda cells: pd.Series(cells[3:].unique()),
    "absent rows": lambda cells: cells.reindex([7, 9, 0]),
    "joined": lambda cells: pd.concat([cells[5:], cells[:3]]),
    "joined to plain text": lambda cells: pd.concat([cells, cells.str.upper()]),
    "where": lambda cells: cells.where(cells != ""),
    "written to": written_to,
    "grouped": lambda cells: cells.groupby(cells).size(),
    "pickled": lambda cells: pickle.loads(pickle.dumps(cells)),
}


@pytest.mark.parametrize("name", OPERATIONS)
def test_coded_text_behaves_as_plain_text(name):
    first, second = (pa.array(cells, pa.large_string()) for cells in (CELLS[:5], CELLS[5:]))
    coded, plain = text_column([first.dictionary_encode(), second]), text_column([first, second])
    assert isinstance(coded, CodedText) and not isinstance(plain, CodedText)
    found, expected = (OPERATIONS[name](pd.Series(cells)) for cells in (coded, plain))
    assert found.dtype == expected.dtype
    assert list(found.index) == list(expected.index)
    assert list(map(repr, found)) == list(map(repr, expected))


@pytest.mark.parametrize("as_file", [lambda lines: lines, pd.DataFrame.to_parquet], ids=["csv", "parquet"])
def test_a_file_is_understood_alike_when_its_text_is_coded(as_file, monkeypatch):
    lines = invoices("2024-01-01", "2024-02-29", skus=["A", " A", "007", "Sabão"])
    lines = lines.assign(quantity=np.arange(len(lines)) % 7 / 2, brand=np.where(lines.index % 9, "x", None))
    expected = understood(as_file(lines))
    assert sorted(expected[0]) == ["007", "A", "Sabão"]
    monkeypatch.setattr(coded_text, "LEAST_CELLS", 1)
    monkeypatch.setattr(formats, "_BLOCK_ROWS", 119)
    assert understood(as_file(lines)) == expected
