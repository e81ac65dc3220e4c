"""When `previsa serve` asks for a run. The files are real, and the test holds the clock."""

import json
import os
import time
from datetime import UTC, datetime
from pathlib import Path
from tempfile import NamedTemporaryFile

import pytest

from previsa.settings import Settings
from previsa.tasks.serving import inbox
from previsa.tasks.serving.schedule import missed_tick, next_tick
from previsa.tasks.serving.watcher import Standing, Watcher
from previsa.tasks.storage.workspace import locked_workspace


@pytest.fixture
def workspace():
    with locked_workspace(Path("data")) as workspace:
        yield workspace


def asked_at(workspace, seconds, happenings=None, idle=True, halted_at=None, marker=None, why="Arrived"):
    """The times at which a run is asked for. `happenings` maps times to the files that grow then."""
    watcher, times = Watcher(workspace, Settings(inbox_marker=marker), lambda: Standing(idle, halted_at)), []
    for now in seconds:
        if name := (happenings or {}).get(now):
            with (workspace.inbox / name).open("a") as file:
                file.write("row\n")
        if (reason := watcher.reason_to_run(now)) and reason.startswith(why):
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
    assert asked_at(workspace, range(100), {0: name}, why="") == []


def test_a_stalled_upload_is_not_taken_for_finished(workspace):
    with (workspace.inbox / "stalled.csv").open("w"):
        assert asked_at(workspace, range(100), why="") == []
    assert asked_at(workspace, range(100)) == [10]


def test_unfinished_work_is_retried_ever_more_rarely_and_never_beside_a_run(workspace):
    workspace.mark_pending("run")
    seconds = range(0, 60_000, 30)
    assert asked_at(workspace, seconds, why="") == [0, 120, 600, 2520, 10200, 31800, 53400]
    assert asked_at(workspace, seconds, idle=False, why="") == []


def test_nothing_is_asked_for_while_prefect_says_no(workspace):
    workspace.mark_pending("run")
    assert asked_at(workspace, range(500), {0: "sales.csv"}, idle=False, why="") == []


def test_after_a_cancel_only_a_later_file_starts_a_run(workspace):
    workspace.mark_pending("run")
    (workspace.inbox / "earlier.csv").write_text("row")
    cancelled = time.time()
    assert asked_at(workspace, range(500), halted_at=cancelled, why="") == []
    time.sleep(0.05)  # a file's times are coarse
    assert asked_at(workspace, range(500), {100: "later.csv"}, halted_at=cancelled, why="") == [110]


def test_with_a_marker_a_file_waits_for_it_and_takes_it_along(workspace):
    assert asked_at(workspace, range(300), {0: "sales.csv", 200: "sales.csv.done"}, marker=".done") == [210]
    inbox.take(list(inbox.look(workspace, ".done")), workspace, ".done")
    assert ([path.name for path in inbox.taken(workspace)], inbox.look(workspace)) == (["sales.csv"], {})


def test_a_marker_that_was_left_over_does_not_pass_the_next_upload(workspace):
    (workspace.inbox / "sales.csv.done").touch()
    time.sleep(0.05)
    assert asked_at(workspace, range(100), {0: "sales.csv"}, marker=".done") == []


def test_another_users_open_file_is_not_said_to_be_finished():
    """Linux grants a lease to a file's owner and to root alone."""
    with NamedTemporaryFile("w") as upload:
        path, user = Path(upload.name if os.geteuid() == 0 else "/etc/passwd"), os.geteuid()
        Path(upload.name).chmod(0o644)
        os.seteuid(user or 65534)
        try:
            assert inbox.is_being_written(path) is None
        finally:
            os.seteuid(user)


@pytest.mark.parametrize(
    ("cron", "tick"),
    [
        ("@monthly", "2026-04-01 00:00"),
        ("0 6 L * *", "2026-03-31 06:00"),
        ("0 6 * * L5", "2026-03-27 06:00"),
        ("0 6 1-7 * */7", "2026-03-03 06:00"),  # for Prefect days 1 to 7 or Sundays; for cron, both at once
    ],
)
def test_ticks_are_prefects(cron, tick):
    assert f"{next_tick(Settings(cron=cron), datetime(2026, 3, 2, 6, tzinfo=UTC)):%F %R}" == tick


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
