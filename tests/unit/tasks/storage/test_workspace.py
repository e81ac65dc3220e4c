"""The workspace on disk: whole runs or none, one writer, and copies that still open."""

import itertools
import json
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pandas as pd
import pytest

from previsa.errors import PrevisaError, SettingsError
from previsa.tasks.storage.atomic import staged
from previsa.tasks.storage.output import Output
from previsa.tasks.storage.runs import Run
from previsa.tasks.storage.workspace import FORMAT, Workspace, locked_workspace

ROOT = Path("data")


def publish(value):
    with locked_workspace(ROOT) as workspace:
        path = workspace.next_run_path()
        tables = {name: pd.DataFrame({"value": [value]}) for name in ("forecasts", "alarms")}
        with staged(path) as draft:
            Run.write(draft, Output(tables), {"id": path.name})
            (draft / "report.html").write_text(str(value))
        workspace.make_current(Run(path))


def published_values(root=ROOT):
    tables = [pd.read_parquet(root / "current" / f"{name}.parquet") for name in ("forecasts", "alarms")]
    return {int(table["value"][0]) for table in tables} | {int((root / "report.html").read_text())}


def contents(root):
    return {path: path.is_file() and path.read_bytes() for path in root.rglob("*")}


def test_a_copy_taken_at_any_moment_of_publishing_holds_the_old_run_or_the_new(monkeypatch):
    publish(1)
    copies = (Path(f"copy{number}") for number in itertools.count())

    # What a kill leaves is what is on disk at that moment.
    def copying(call):
        def wrapper(*arguments, **options):
            result = call(*arguments, **options)
            shutil.copytree(ROOT, next(copies), symlinks=True)
            return result

        return wrapper

    with monkeypatch.context() as patch:
        for name in ("fsync", "replace"):
            patch.setattr(os, name, copying(getattr(os, name)))
        publish(2)

    outcomes = []
    for copy in sorted(Path().glob("copy*"), key=lambda path: int(path.name[4:])):
        (value,) = published_values(copy)
        outcomes.append(value)
        assert len(Workspace.open(copy).runs()) == value
        with locked_workspace(copy) as workspace:
            assert workspace.next_run_path().name == f"r{value + 1:04d}"
            assert not workspace.next_run_path().exists()
            assert not list(copy.rglob(".draft-*"))
    assert outcomes == sorted(outcomes)
    assert outcomes.count(1) > 3 and outcomes.count(2) > 1


def test_a_full_disk_is_explained_and_leaves_the_old_run(monkeypatch):
    publish(1)
    before = contents(ROOT)
    monkeypatch.setattr(Run, "write", lambda *_: Path("/dev/full").write_text("x"))
    with pytest.raises(PrevisaError, match="is full"):
        publish(2)
    assert contents(ROOT) == before


def test_a_second_run_waits_and_a_dead_holder_frees_the_lock():
    publish(1)
    hold = (
        "from pathlib import Path; from previsa.tasks.storage.workspace import locked_workspace\n"
        "with locked_workspace(Path('data')): print(flush=True); input()"
    )
    with subprocess.Popen(
        [sys.executable, "-c", hold], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as holder:
        assert holder.stdout.readline()
        second = threading.Thread(target=publish, args=(2,), daemon=True)
        second.start()
        second.join(1)
        assert second.is_alive()
        assert published_values() == {1}
        holder.kill()
    second.join(60)
    assert published_values() == {2}


@pytest.mark.parametrize("links", ["kept", "followed", "dropped"])
def test_a_copy_opens_at_the_run_that_was_rolled_back_to(links):
    publish(1)
    publish(2)
    with locked_workspace(ROOT) as workspace:
        workspace.make_current(workspace.run("r0001"))
    shutil.copytree(ROOT, "copy", symlinks=links != "followed")
    shutil.rmtree(ROOT)
    if links == "dropped":
        Path("copy/current").unlink()
        Path("copy/report.html").unlink()
    assert Workspace.open(Path("copy")).run().id == "r0001"
    with locked_workspace(Path("copy")) as workspace:
        assert workspace.next_run_path().name == "r0003"
    assert published_values(Path("copy")) == {1}


@pytest.mark.parametrize("command", [["run"], ["runs"], ["rollback", "r0001"], ["export", "forecasts"]])
def test_a_newer_format_is_refused_untouched(previsa_cli, command):
    ROOT.mkdir()
    (ROOT / "workspace.json").write_text(json.dumps({"format": FORMAT + 1}))
    before = contents(ROOT)
    status, _, err = previsa_cli(*command, "--workspace", ROOT)
    assert (status, "Upgrade Previsa" in err) == (2, True)
    assert contents(ROOT) == before


def test_a_folder_with_someone_elses_runs_is_not_adopted():
    (ROOT / "runs" / "r0001").mkdir(parents=True)
    with pytest.raises(SettingsError, match="would overwrite"):
        publish(1)
    assert list(ROOT.rglob("*")) == [ROOT / "runs", ROOT / "runs" / "r0001"]


def test_publishing_clears_a_pending_run_in_the_same_step():
    with locked_workspace(ROOT) as workspace:
        workspace.mark_pending("run")
        workspace.mark_pending("mlflow")
    assert workspace.is_pending("run")
    publish(1)
    assert (workspace.is_pending("run"), workspace.is_pending("mlflow")) == (False, True)


def test_format_1_is_read_as_it_is_and_migrated_in_one_step_by_the_first_writer(monkeypatch):
    publish(1)
    marker = json.loads((ROOT / "workspace.json").read_text())
    (ROOT / "workspace.json").write_text(json.dumps(marker | {"format": 1}))
    before = contents(ROOT)
    assert Workspace.open(ROOT).run().id == "r0001"
    with monkeypatch.context() as patch, pytest.raises(PrevisaError, match="is full"):
        patch.setattr(os, "fsync", lambda _: Path("/dev/full").write_text("x"))
        publish(2)
    assert contents(ROOT) == before
    with locked_workspace(ROOT):
        assert json.loads((ROOT / "workspace.json").read_text()) == marker | {"format": FORMAT}
    assert {path for path, held in contents(ROOT).items() if held != before[path]} == {
        ROOT / "workspace.json"
    }
