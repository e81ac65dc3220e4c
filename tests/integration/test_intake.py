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
