"""A large catalogue's tables, in parts and by ranges of series, beside a small one's in single files."""

import os
import shutil
import tarfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from support import stored_workspace
from support.tournaments import hold, panel_of, seasonal

from previsa.errors import PrevisaError
from previsa.models.evaluation.track_record import accuracy_by_period, freshest
from previsa.models.evaluation.value_added import value_added
from previsa.models.panel import Panel
from previsa.settings import Settings
from previsa.tasks.diagnosis.integrity import check_workspace
from previsa.tasks.execution.step import plainly
from previsa.tasks.monitor import monitor, record_forecasts
from previsa.tasks.outputs.export import export_table
from previsa.tasks.storage.history import History
from previsa.tasks.storage.output import Output
from previsa.tasks.storage.record import StoredRecord
from previsa.tasks.storage.runs import Run
from previsa.tasks.storage.workspace import Workspace

LIMITS = pd.DataFrame({"signal": "trigg", "age": np.arange(1, 61), "limit": 0.5})
TINY = {
    "tasks.storage.parts.MOST_FORECASTS_IN_ONE_FILE": 1,
    "tasks.storage.parts._MOST_OPEN_PARTS": 2,
    "tasks.storage.record.ROWS_AT_ONCE": 12,
    "tasks.storage.signals.CELLS_AT_ONCE": 20,
    "tasks.storage.parquet.CHUNK_ROWS": 10,
    "tasks.storage.expectations.CHUNK_ROWS": 7,
    "models.monitoring.errors.CELLS_AT_ONCE": 20,
}
TABLES = ["accuracy", "signals", "alarms", "withdrawn_alarms"]


def histories():
    values = seasonal(6, 32)[0]
    available = np.ones(values.shape)
    available[2, 25] = 0.5
    first = replace(panel_of(values), available=available)
    restated = replace(first, values=values + 40 * np.outer(np.arange(6) == 1, np.arange(32) == 27))
    restocked = replace(restated, available=None)
    steps = {
        "first": (first, 24),
        "stock-out": (first, 25),
        "two periods": (first, 27),
        "ordinary": (first, 28),
        "restated": (restated, 29),
        "again": (restated, 29),
        "withdrawn": (restocked, 27),
        "series gone": (restocked.take(np.arange(5)), 29),
        "series back": (restocked, 31),
    }
    return {name: panel.until(panel.periods[last]) for name, (panel, last) in steps.items()}


HISTORIES = histories()


@pytest.fixture(scope="module")
def tournaments():
    return {name: hold(panel, horizon=3, models=["RecentMean"]) for name, panel in HISTORIES.items()}


def publish(path, panel, tournament, previous, *, in_parts):
    attributes = pd.DataFrame({"unique_id": panel.ids, "shop": [str(n % 2) for n in range(len(panel.ids))]})
    history = History(panel, attributes.assign(item=panel.ids), ["shop", "item"], Output())
    with pytest.MonkeyPatch.context() as patch, plainly():
        patch.setattr("previsa.models.monitoring.review.limits_by_age", lambda *_: LIMITS)
        patch.setattr("previsa.models.monitoring.review.open_periods", lambda _: 3)
        for name, value in TINY.items() if in_parts else ():
            patch.setattr(f"previsa.{name}", value)
        monitoring = monitor(history, previous, Settings(horizon=3))
        output = monitoring.output
        if tournament:
            forecasts = tournament.forecasts.assign(statistical=tournament.forecasts["forecast"])
            output |= record_forecasts(monitoring, panel, tournament, forecasts)
        return Run.write(path, output, {"id": path.name})


@pytest.fixture(scope="module")
def runs(tmp_path_factory, tournaments):
    """By form, then by the name of the history."""
    folder, made = tmp_path_factory.mktemp("runs"), {}
    for form in ("file", "parts"):
        run, made[form] = None, {}
        for name, panel in HISTORIES.items():
            run = publish(folder / form / name, panel, tournaments[name], run, in_parts=form == "parts")
            made[form][name] = run
    return made


def assert_same_tables(found, expected, names=TABLES):
    for name in names:
        # A closed part keeps the keys of a series that has gone since.
        ours, theirs = (
            run.table(name).drop(columns=["shop", "item"], errors="ignore") for run in (found, expected)
        )
        if found.table_path(name).is_dir():
            ours = ours.sort_values(["unique_id", "ds"], kind="stable", ignore_index=True)
        pd.testing.assert_frame_equal(ours[theirs.columns], theirs, check_exact=True, obj=name)


def written(run, before, name):
    """The months whose parts the run does not share with the one before."""
    shared = {file.stat().st_ino for file in before.table_path(name).iterdir()}
    files = sorted(run.table_path(name).iterdir())
    return [pd.Timestamp(file.stem) for file in files if file.stat().st_ino not in shared]


@pytest.mark.parametrize("name", HISTORIES)
def test_parts_and_ranges_change_no_number(runs, name):
    small, large = runs["file"][name], runs["parts"][name]
    assert small.table_path("accuracy").is_file() and large.table_path("accuracy").is_dir()
    assert_same_tables(large, small)
    for measure in (value_added, accuracy_by_period):
        expected = measure(freshest(small.table("accuracy")))
        pd.testing.assert_frame_equal(measure(StoredRecord(large).freshest()), expected, check_exact=True)


def test_the_history_puts_every_table_to_the_test(runs):
    assert all(any(len(run.table(name)) for run in runs["parts"].values()) for name in TABLES)
    accuracy = runs["parts"]["series back"].table("accuracy")
    assert accuracy["item"].equals(accuracy["unique_id"])


def test_a_run_writes_only_the_periods_that_changed(runs):
    run, months = runs["parts"], list(HISTORIES["series back"].periods)
    for name in ("accuracy", "signals", "record.freshest", "monitor.expected"):
        assert written(run["ordinary"], run["two periods"], name) == [months[28]]
        assert written(run["again"], run["restated"], name) == []
    assert written(run["restated"], run["ordinary"], "accuracy") == [months[27], months[29]]
    assert written(run["restated"], run["ordinary"], "signals") == months[27:30]


def test_other_readers_take_the_folder_by_the_tables_name(runs):
    for name in ("first", "restated"):
        path, table = runs["parts"][name].table_path("accuracy"), runs["parts"][name].table("accuracy")
        pd.testing.assert_frame_equal(pd.read_parquet(path), table)
        assert pq.read_table(path).column_names == list(table)


def test_a_folder_is_exported_as_one_table(runs, tmp_path):
    run = runs["parts"]["restated"]
    for name in ("all.csv", "all.parquet"):
        export_table(run.long_table("accuracy"), "accuracy", tmp_path / name)
    assert (tmp_path / "all.csv").read_text() == run.table("accuracy").to_csv(index=False)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "all.parquet"), run.table("accuracy"))


@pytest.mark.parametrize("form", ["file", "parts"])
def test_any_one_run_is_enough_to_go_on_from_even_without_links(
    runs, tournaments, form, tmp_path, monkeypatch
):
    def refuse(*_):
        raise PermissionError("This disk has no hard links")

    monkeypatch.setattr(os, "link", refuse)
    alone = Run(shutil.copytree(runs[form]["ordinary"].path, tmp_path / "alone"))
    for name in ("restated", "withdrawn"):
        run = publish(tmp_path / name, HISTORIES[name], tournaments[name], alone, in_parts=True)
        shutil.rmtree(alone.path)
        assert_same_tables(alone := run, runs["file"][name])


@pytest.mark.parametrize("stored_format", [1, 2])
def test_an_earlier_format_is_carried_into_parts_whole(stored_format, tmp_path):
    with tarfile.open(stored_workspace.FOLDER / f"format-{stored_format}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    old = Run(tmp_path / "previsa-data" / "runs" / "r0002")
    panel = Panel.from_frame(old.table("sales"), old.frequency)
    new = publish(tmp_path / "new", panel, None, old, in_parts=True)
    assert new.table_path("signals").is_dir() and len(old.table("signals"))
    assert_same_tables(new, old, ["accuracy"])
    stored = old.table("signals")
    carried = stored[["unique_id", "ds", "signal"]].merge(new.table("signals"), "left")
    pd.testing.assert_frame_equal(carried[stored.columns], stored)


def test_a_lost_part_is_never_passed_over(runs, tmp_path):
    workspace = Workspace.open_or_create(tmp_path / "data")
    run = Run(shutil.copytree(runs["parts"]["restated"].path, workspace.next_run_path()))
    workspace.make_current(run)
    assert "is whole" in next(check_workspace(Settings(workspace=workspace.root)))
    min(run.table_path("accuracy").iterdir()).unlink()
    for attempt in (
        lambda: run.table("accuracy"),
        lambda: list(check_workspace(Settings(workspace=workspace.root))),
        lambda: publish(tmp_path / "next", HISTORIES["again"], None, run, in_parts=True),
    ):
        with pytest.raises(PrevisaError, match="has 4 parts, and was published with 5"):
            attempt()


def test_forecasts_that_someone_has_sorted_in_place_are_not_scored_against_the_wrong_rows(runs, tmp_path):
    run = Run(shutil.copytree(runs["file"]["first"].path, tmp_path / "first"))
    (issued,) = run.table_path("issued.forecasts").iterdir()
    pd.read_parquet(issued)[::-1].to_parquet(issued, index=False)
    with pytest.raises(PrevisaError, match="no longer has the rows that were published"):
        publish(tmp_path / "next", HISTORIES["stock-out"], None, run, in_parts=False)
