import numpy as np
import pandas as pd
import pytest

from previsa.models.panel.long_table import LongTable, whole
from previsa.tasks.storage.parquet import StoredTable, write_parquet

CHUNKS = [
    pd.DataFrame({"unique_id": ["b", "b", "z"], "y": np.float32([1, 2, 3])}),
    pd.DataFrame({"unique_id": ["a", "z"], "y": np.float32([4, 5])}),
]


@pytest.mark.parametrize("ids", [["z"], ["a", "b"], ["unknown"], []])
def test_a_stored_table_gives_the_rows_that_the_table_in_memory_gives(tmp_path, ids):
    table = LongTable(lambda: CHUNKS)
    write_parquet(table, tmp_path / "table.parquet", is_private=True)
    stored = StoredTable(tmp_path / "table.parquet")
    pd.testing.assert_frame_equal(whole(stored), pd.concat(CHUNKS, ignore_index=True))
    pd.testing.assert_frame_equal(stored.of(np.array(ids, object)), table.of(np.array(ids, object)))


def test_an_empty_table_keeps_its_columns(tmp_path):
    write_parquet(CHUNKS[0][:0], tmp_path / "table.parquet")
    assert list(whole(StoredTable(tmp_path / "table.parquet"))) == ["unique_id", "y"]
