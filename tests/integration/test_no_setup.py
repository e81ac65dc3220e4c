"""`previsa run` in a process of its own, on a machine where nothing was set up."""

import os
import pty
import select
import socket
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress
from pathlib import Path

from support.sales import seasonal_sales
from support.serving import clean_environment

RUN = [
    sys.executable,
    "-m",
    "previsa",
    "run",
    "sales.csv",
    "--horizon",
    "3",
    "--preset",
    "fast",
    "--jobs",
    "1",
]


def test_a_run_needs_nothing_leaves_nothing_outside_and_shows_only_its_own_account(tmp_path):
    seasonal_sales(series=3, months=30).to_csv("sales.csv", index=False)
    Path("tmp").mkdir()
    screen, terminal = pty.openpty()
    # Any call to the outside would come to this proxy.
    with socket.create_server(("127.0.0.1", 0)) as proxy:
        address = f"http://127.0.0.1:{proxy.getsockname()[1]}"
        proxies = {
            name: address for kind in ("http", "https") for name in (f"{kind}_proxy", f"{kind.upper()}_PROXY")
        }
        environment = clean_environment(
            tmp_path, TMPDIR=str(tmp_path / "tmp"), TERM="xterm", no_proxy="", NO_PROXY="", **proxies
        )
        with subprocess.Popen(
            RUN, env=environment, stdout=subprocess.PIPE, stderr=terminal, text=True
        ) as run:
            os.close(terminal)
            shown, results = read_to_the_end(screen), run.stdout.read()
        assert run.returncode == 0, shown
        assert not select.select([proxy], [], [], 0)[0]

    assert "9 forecasts" in results
    assert "━" in shown
    for noise in ("Traceback", "INFO", "WARNING", "Warning", "Error", "Calculating Metrics"):
        assert noise not in shown
    assert sorted(path.name for path in tmp_path.iterdir()) == ["home", "previsa-data", "sales.csv", "tmp"]
    assert [*Path("home").iterdir(), *Path("tmp").iterdir()] == []

    tasks = dict(query("prefect/prefect.db", "SELECT name, state_type FROM task_run"))
    assert set(tasks.values()) == {"COMPLETED"}
    assert set(tasks) >= {"Validate", "Tournament", "Publish", "Prune old runs"}
    assert query("mlflow.db", "SELECT status FROM runs") == [("FINISHED",)]


def read_to_the_end(screen):
    shown = b""
    with suppress(OSError), closing(os.fdopen(screen, "rb", 0)) as stream:  # EIO, once the writer has left
        while chunk := stream.read(4096):
            shown += chunk
    return shown.decode()


def query(database, sql):
    with closing(sqlite3.connect(Path("previsa-data", database))) as connection:
        return connection.execute(sql).fetchall()


def test_a_prefect_server_that_is_down_is_named_without_its_password(previsa_cli, monkeypatch):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        place = f"127.0.0.1:{silent.getsockname()[1]}"
        monkeypatch.setenv("PREFECT_API_URL", f"http://me:hunter2@{place}/api")
        status, _, err = previsa_cli("run")
    assert (status, place in err, "hunter2" in err, "Traceback" in err) == (2, True, False, False)
