import logging
import threading

import pytest

from previsa import progress
from previsa.console import log


@pytest.fixture
def lines(monkeypatch):
    found, handler = [], logging.Handler()
    handler.emit = lambda record: found.append(record.getMessage())
    monkeypatch.setattr(log, "handlers", [handler])
    level = log.level
    log.setLevel(logging.INFO)
    yield found
    log.setLevel(level)


def test_the_time_left_goes_by_the_costs_and_not_by_what_was_done_before(lines, monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(progress, "monotonic", lambda: clock[0])
    pace = progress.Pace("Tournament", [50, 10, 1, 4])
    pace.skip(0)
    clock[0] = 600
    pace.finish(1)
    assert lines == ["Tournament: 2 of 4 done, about 5 min left"]


def test_no_time_left_is_given_until_each_worker_has_shown_its_pace(lines, monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(progress, "monotonic", lambda: clock[0])
    pace = progress.Pace("Shards", [1] * 16, at_once=2)
    clock[0] = 60
    pace.finish(0)
    pace.finish(1)
    assert lines == ["Shards: 2 of 16 done, about 7 min left"]


def test_a_silent_step_says_that_it_is_still_at_work(lines, monkeypatch):
    monkeypatch.setattr(progress, "LINE_SECONDS", 0.01)
    heard = threading.Event()
    log.handlers[0].addFilter(lambda _: (lines and heard.set()) or True)
    with progress.heartbeat("Publish"):
        assert heard.wait(60)
    assert lines[0].startswith("Publish: still at work after")
