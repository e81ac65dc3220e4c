"""The steps up to the history work on ranges of series. Where those are cut must not show."""

import hashlib
import shutil

import numpy as np
import pandas as pd
import pytest
from support.loading import LEDGER, load, monthly, refusal, series, table, warned

from previsa.models.panel import series_ranges
from previsa.tasks.storage.history import history_of
from previsa.tasks.storage.ledger import read_ledger
from previsa.tasks.validation import expectations

SALES = monthly(**{name: [20, 21, 22, 23, 24, 25, 26, 27] for name in "BDFH"})


def after_changes():
    """A correction, then an export with new series between the stored ones, a return and a spike."""
    load(SALES)
    load(monthly("2023-02-01", H=[30], B=[31]), "fix.csv")
    export = monthly(
        "2023-07-01",
        A=[1, 2, 3],
        B=[26, None, 28],
        D=[26, 29, 900],
        E=[-4, 5, 6],
        F=[26, 27, 28],
        Z=[7, 8, 9],
    )
    return load(export, "export.csv", accept_partial=True)


def test_tiny_ranges_give_the_same_history(monkeypatch):
    expected = after_changes()
    assert {"restated", "unmentioned", "net_returns", "spikes", "stopped"} <= warned(expected)
    assert series(expected)["B"] == [20, 31, 22, 23, 24, 25, 26, 0, 28]
    tables, fingerprint = {name: table(expected, name) for name in ("sales", "lineage")}, expected.fingerprint
    shutil.rmtree(LEDGER)
    monkeypatch.setattr(series_ranges, "RANGE_ROWS", 5)
    found = after_changes()
    assert found.output.warnings == expected.output.warnings
    pd.testing.assert_frame_equal(found.output.tables["loads"], expected.output.tables["loads"])
    shutil.rmtree(LEDGER / "standing-000003")
    for history in (found, history_of(read_ledger(LEDGER))):
        assert history.fingerprint == fingerprint
        for name, rows in tables.items():
            assert len(list(history.output.long_tables[name])) > 3
            pd.testing.assert_frame_equal(table(history, name), rows)


def test_the_fingerprint_is_that_of_the_whole_table_as_stored_runs_have_it(monkeypatch):
    monkeypatch.setattr(series_ranges, "RANGE_ROWS", 5)
    history = load(SALES)
    hashes = pd.util.hash_pandas_object(table(history, "sales"), index=False)
    assert history.fingerprint == hashlib.sha256(hashes.to_numpy().tobytes()).hexdigest()


def test_bad_rows_are_counted_and_quoted_alike_in_tiny_batches(monkeypatch):
    bad = pd.concat([SALES, SALES[::5]], ignore_index=True).astype(object)
    bad.loc[[30, 3, 12], "quantity"], bad.loc[7, "sku"] = "1O5", ""
    expected = refusal(bad)
    assert "several totals" in expected and "not numbers" in expected and "blank" in expected
    monkeypatch.setattr(expectations, "BATCH_ROWS", 15)
    assert refusal(bad) == expected


@pytest.mark.parametrize("rows", [[], [0, 0], [9], [1, 9, 1], [2] * 9, [0, 4, 0, 4, 0]])
def test_ranges_hold_each_series_once(rows, monkeypatch):
    monkeypatch.setattr(series_ranges, "RANGE_ROWS", 4)
    rows = np.array(rows, int)
    ranges = series_ranges.series_ranges(rows)
    assert list(np.concatenate([np.arange(len(rows))[each] for each in ranges])) == list(range(len(rows)))
    assert all(rows[each].sum() <= 4 + rows.max(initial=0) for each in ranges)


def test_keys_are_added_to_a_chunk_without_changing_it():
    history = load(SALES.assign(store="North"), key=["store", "sku"])
    chunk = pd.DataFrame({"unique_id": ["North/H", "gone", "North/B"]}, index=[5, 6, 7])
    keyed = history.with_keys(chunk)
    assert keyed.fillna("").to_dict("list") == {
        "unique_id": ["North/H", "gone", "North/B"],
        "store": ["North", "", "North"],
        "sku": ["H", "", "B"],
    }
    assert list(chunk) == ["unique_id"] and list(chunk.index) == [5, 6, 7]
