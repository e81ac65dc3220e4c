"""When `previsa serve` asks for a run. The files are real, and the test holds the clock."""

import json
from datetime import UTC, datetime
from pathlib import Path

import pytest

from previsa.settings import Settings
from previsa.tasks.serving import inbox
from previsa.tasks.serving.schedule import missed_tick, next_tick
from previsa.tasks.serving.watcher import Watcher
from previsa.tasks.storage.workspace import locked_workspace


@pytest.fixture
def workspace():
    with locked_workspace(Path("data")) as workspace:
        yield workspace


def asked_at(workspace, seconds, happenings=None, idle=False):
    """The times at which a run is asked for. `happenings` maps times to the files that grow then."""
    watcher, times = Watcher(workspace, 10, lambda: idle), []
    for now in seconds:
        if name := (happenings or {}).get(now):
            with (workspace.inbox / name).open("a") as file:
                file.write("row\n")
        if watcher.reason_to_run(now):
            times.append(now)
    return times


def test_ten_files_in_a_row_ask_once_after_the_last(workspace):
    assert asked_at(workspace, range(200), {3 * n: f"{n}.csv" for n in range(10)}) == [37]


def test_a_growing_file_is_waited_for(workspace):
    assert asked_at(workspace, range(200), dict.fromkeys(range(0, 101, 5), "slow.csv")) == [110]


def test_a_file_that_never_stops_growing_does_not_hold_up_another(workspace):
    happenings = dict.fromkeys(range(1, 200, 5), "endless.csv") | {0: "whole.csv"}
    assert asked_at(workspace, range(200), happenings) == [60]


@pytest.mark.parametrize("name", [".sales.csv.Xa1b", "~$sales.xlsx", "sales.csv.part", "sales.TMP"])
def test_files_named_as_unfinished_are_left(workspace, name):
    assert asked_at(workspace, range(100), {0: name}, idle=True) == []


def test_a_stalled_upload_is_not_taken_for_finished(workspace):
    with (workspace.inbox / "stalled.csv").open("w"):
        assert asked_at(workspace, range(100), idle=True) == []
    assert asked_at(workspace, range(100)) == [10]


def test_unfinished_work_is_retried_ever_more_rarely_and_never_beside_a_run(workspace):
    workspace.mark_pending("run")
    seconds = range(0, 60_000, 30)
    assert asked_at(workspace, seconds, idle=True) == [0, 120, 600, 2520, 10200, 31800, 53400]
    assert asked_at(workspace, seconds, idle=False) == []


def test_a_new_file_of_the_same_name_survives_the_archiving_of_the_old(workspace):
    path = workspace.inbox / "sales.csv"
    path.write_text("old")
    inbox.take([path], workspace)
    path.write_text("new")
    inbox.archive(*inbox.taken(workspace), workspace)
    assert [file.read_text() for file in workspace.root.glob("archive/*/*")] == ["old"]
    assert (path.read_text(), inbox.taken(workspace)) == ("new", [])


def test_the_schedule_keeps_its_local_hour_across_daylight_saving():
    settings = Settings(timezone="Europe/Lisbon")
    winter = next_tick(settings, datetime(2026, 3, 1, tzinfo=UTC))
    summer = next_tick(settings, winter)
    assert winter == datetime(2026, 3, 3, 6, tzinfo=UTC)
    assert summer == datetime(2026, 4, 3, 5, tzinfo=UTC)


def test_only_a_tick_since_the_last_honoured_one_is_missed(workspace):
    settings = Settings()
    assert missed_tick(workspace, settings, datetime.now(UTC)) is None
    (workspace.root / "schedule.json").write_text(json.dumps({"honoured": "2026-01-03T06:00:04+00:00"}))
    assert missed_tick(workspace, settings, datetime(2026, 2, 3, 5, 59, tzinfo=UTC)) is None
    assert (
        missed_tick(workspace, settings, datetime(2026, 6, 1, tzinfo=UTC)).date().isoformat() == "2026-02-03"
    )
