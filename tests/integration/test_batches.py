"""Batches under Prefect: checkpoints, retries, dead workers, and a Dask cluster."""

import os
import sys
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import pytest
from support import batch_work
from support.postgres import free_port
from support.sales import ROOT, seasonal_sales
from support.serving import Program, clean_environment

from previsa.models.panel import shards
from previsa.settings import Settings
from previsa.tasks.storage.workspace import Workspace, locked_workspace

pytestmark = pytest.mark.usefixtures("prefect_api")


def squares(count, **settings):
    from prefect import flow

    from previsa.tasks.execution.batches import batch_runner

    @flow
    def run():
        with (
            locked_workspace(Path("data")) as workspace,
            batch_runner(workspace, Settings(**settings)) as runner,
        ):
            return list(runner("Squares", batch_work.square, [(str(Path.cwd()), n) for n in range(count)]))

    assert run() == [number**2 for number in range(count)]


def attempts():
    return Counter(int(line.split()[0]) for line in Path("attempts").read_text().splitlines())


def test_a_transient_fault_is_retried_and_a_bug_is_not_but_finished_batches_are_kept():
    Path("reset-0").touch()
    Path("bug-2").touch()
    with pytest.raises(ZeroDivisionError):
        squares(3, jobs=1)
    assert attempts() == {0: 2, 1: 1, 2: 1}
    squares(3, jobs=1)
    assert attempts() == {0: 2, 1: 1, 2: 2}


def test_a_damaged_checkpoint_is_computed_again():
    squares(1, jobs=1)
    (checkpoint,) = Path("data/checkpoints").iterdir()
    checkpoint.write_bytes(checkpoint.read_bytes()[:-2])
    squares(1, jobs=1)
    assert attempts() == {0: 2}


def test_a_dead_worker_process_costs_only_its_batch():
    Path("home").write_text(str(os.getpid()))
    Path("die").touch()
    squares(60, jobs=2)
    assert Counter(attempts().values()) == {1: 59, 2: 1}


def test_dask_gives_the_same_numbers_also_when_a_worker_is_killed(tmp_path, previsa_cli, monkeypatch):
    from distributed import Client

    # Four shards: here each is cut into batches, and on the cluster it is one.
    monkeypatch.setattr(shards, "SHARD_SERIES", 8)
    seasonal_sales(series=32, months=30).to_csv("sales.csv", index=False)
    run = ["replay", "sales.csv", "--last", 1, "--horizon", 3, "--preset", "fast"]
    assert previsa_cli(*run, "--workspace", "local", "--jobs", 1, "--batch-size", 5)[0] == 0

    far = tmp_path / "cluster"
    far.mkdir()
    # The first worker to be given a batch of the tournament dies. Neither may open the workspace.
    (far / "die").touch()
    (far / "faults.py").write_text(PRELOAD)
    port = free_port()
    address, dask = f"tcp://127.0.0.1:{port}", [sys.executable, "-m", "dask"]
    environment = clean_environment(far, PYTHONPATH=os.pathsep.join([str(ROOT / "tests"), *sys.path]))
    quiet = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:
        stack.enter_context(Program([*dask, "scheduler", "--port", port, *quiet], far, environment))
        worker = [*dask, "worker", address, "--nthreads", 1, "--no-nanny", "--preload", "faults.py", *quiet]
        workers = [stack.enter_context(Program(worker, far, environment, f"{n}.log")) for n in range(2)]
        with Client(address, timeout=300, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=300)
        status, _, err = previsa_cli(*run, "--workspace", "on-dask", "--dask-scheduler", address)
        assert status == 0, err
        assert sorted(worker.process.poll() or 0 for worker in workers) == [-9, 0]

    local, on_dask = (Workspace.open(Path(name)).run() for name in ("local", "on-dask"))
    for table in ("forecasts", "leaderboard", "decisions", "decision_methods", "accuracy", "signals"):
        pd.testing.assert_frame_equal(on_dask.table(table), local.table(table), check_exact=True)


PRELOAD = """
import os, sys

def audit(event, arguments):
    if event == "open" and "on-dask" in str(arguments[0]):
        raise PermissionError(arguments[0])
    if event == "import" and arguments[0] == "previsa.models.tournament.backtest":
        try:
            os.unlink("die")
        except FileNotFoundError:
            return
        os.kill(os.getpid(), 9)

sys.addaudithook(audit)
"""
