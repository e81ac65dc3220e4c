"""How an unattended run takes files in when things go wrong."""

from pathlib import Path

import pytest
from support.sales import seasonal_sales

from previsa.settings import Settings
from previsa.tasks.serving import arrivals, inbox
from previsa.tasks.storage.workspace import locked_workspace

SETTINGS = Settings(settle_seconds=0.01)
SALES = seasonal_sales(series=2, months=14).to_csv(index=False)


@pytest.fixture
def workspace(prefect_api):
    with locked_workspace(Path("data")) as workspace:
        (workspace.inbox / "sales.csv").write_text(SALES)
        yield workspace


def names(workspace, folder):
    return sorted(path.name for path in workspace.root.glob(f"{folder}/*/*.csv"))


def test_a_run_that_ends_between_storing_and_archiving_is_finished_by_the_next(workspace, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(inbox, "archive", lambda *_: Path("/dev/full").write_text("x"))
        with pytest.raises(OSError, match="No space"):
            arrivals.load_inbox(workspace, SETTINGS)
    assert (workspace.is_pending("run"), names(workspace, "quarantine")) == (True, [])
    assert arrivals.load_inbox(workspace, SETTINGS) == []
    assert (workspace.is_pending("run"), names(workspace, "archive")) == (True, ["sales.csv"])


def test_sales_that_were_stored_before_make_no_run_due(workspace):
    arrivals.load_inbox(workspace, SETTINGS)
    workspace.clear_pending("run")
    (workspace.inbox / "again.csv").write_text(SALES)
    Path("export.csv").write_text(SALES)
    assert arrivals.load_inbox(workspace, SETTINGS) == []
    assert arrivals.pull_sources(workspace, Settings(pull=["export.csv"])) == []
    assert "missing.csv" in arrivals.pull_sources(workspace, Settings(pull=["missing.csv"]))[0]
    assert (workspace.is_pending("run"), names(workspace, "archive")) == (False, ["again.csv", "sales.csv"])


def test_a_file_that_keeps_killing_its_reader_is_quarantined(workspace):
    (workspace.inbox / "huge.csv").write_text(SALES)
    inbox.take([workspace.inbox / "huge.csv"], workspace)
    for _ in range(3):
        inbox.count_attempt(*inbox.taken(workspace))
    (reason,) = arrivals.load_inbox(workspace, SETTINGS)
    assert "huge.csv: 3 runs ended" in reason
    assert (names(workspace, "quarantine"), names(workspace, "archive")) == (["huge.csv"], ["sales.csv"])


def test_a_plan_in_the_inbox_or_a_changed_driver_file_makes_a_run_due(workspace):
    plan = "unique_id,ds,promo\nS000,2020-03-01,1\nS000,2021-0{}-01,1\n"
    settings = Settings(settle_seconds=0.01, drivers=["promo"])
    (workspace.inbox / "a-plan.csv").write_text(plan.format(4))
    assert arrivals.load_inbox(workspace, settings) == []
    assert names(workspace, "archive") == ["a-plan.csv", "sales.csv"]

    settings = Settings(drivers=["promo"], driver_file=["plan.csv"])
    for month, due in ((5, True), (5, False), (6, True)):
        workspace.clear_pending("run")
        Path("plan.csv").write_text(plan.format(month))
        assert (arrivals.pull_sources(workspace, settings), workspace.is_pending("run")) == ([], due)


def test_a_file_that_may_still_be_open_is_taken_with_a_warning(workspace, monkeypatch):
    warnings = []
    monkeypatch.setattr(inbox, "is_being_written", lambda _: None)
    monkeypatch.setattr(arrivals.log, "warning", lambda text, *_: warnings.append(text))
    arrivals.load_inbox(workspace, Settings(settle_seconds=0.01, inbox_marker=".done"))
    assert (names(workspace, "archive"), warnings) == ([], [])
    arrivals.load_inbox(workspace, SETTINGS)
    assert (names(workspace, "archive"), "inbox_marker" in warnings[0]) == (["sales.csv"], True)
