"""Drives a real `previsa serve` as a user would: by its command line, its inbox and Prefect's API."""

import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

from .postgres import free_port

PATIENCE_SECONDS = 600
UNDER_WAY = ("PENDING", "RUNNING", "CANCELLING")


def clean_environment(folder, **variables):
    """No setting of the test process, an empty home, and this Python's commands first on the path."""
    home = Path(folder, "home")
    home.mkdir(exist_ok=True)
    foreign = ("PREFECT_", "MLFLOW_", "PREVISA_", "GX_", "XDG_", "MPL", "DO_NOT_TRACK")
    kept = {name: value for name, value in os.environ.items() if not name.startswith(foreign)}
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return kept | {"HOME": str(home), "PATH": path} | variables


def wait_for(condition, explain=str):
    """Returns the first true value of `condition`."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (value := condition()):
        assert time.monotonic() < deadline, explain()
        time.sleep(0.3)
    return value


def ask_prefect(url, body, method="POST", login=None):
    """Prefect answers 503 when two writes meet in SQLite. Its own client then asks again."""
    from prefect.client.base import PrefectHttpxSyncClient

    with PrefectHttpxSyncClient(auth=login, timeout=120) as client:
        response = client.request(method, url, json=body)
    return response.json() if response.content else None


def living(processes):
    def lives(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    return list(filter(lives, processes))


class Program:
    """A command in the background. It is stopped, with its children, at the end of a `with` block."""

    def __init__(self, command, folder, environment, log="output.log"):
        self.log = Path(folder, log)
        with self.log.open("w") as output:
            self.process = subprocess.Popen(
                list(map(str, command)), cwd=folder, env=environment, stdout=output, stderr=output
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        family = self.family()
        self.process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(30)
        for process in living(family):
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self.process.wait()

    def output(self):
        return self.log.read_text()

    def family(self):
        if self.process.poll() is not None:
            return []
        parent = psutil.Process(self.process.pid)
        return [parent, *parent.children(recursive=True)]

    def member(self, word):
        """The first process of the family with `word` in its command line."""
        for process in self.family():
            with suppress(psutil.NoSuchProcess):  # a run may end while we look
                if word in " ".join(process.cmdline()):
                    return process
        raise LookupError(f"No process is running {word}.")

    def wait_for(self, condition):
        def check():
            ended = self.process.poll() is not None
            value = condition()
            assert value or not ended, self.output()
            return value

        return wait_for(check, self.output)

    def wait_for_line(self, text, times=1):
        self.wait_for(lambda: self.output().count(text) >= times)


class Serve(Program):
    def __init__(self, folder, *flags, login=None):
        self.port, self.mlflow_port = free_port(), free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.root = Path(folder, "previsa-data")
        self.login = tuple(login.split(":")) if login else None
        command = [sys.executable, "-m", "previsa", "serve", "--settle-seconds", 1, *flags]
        command += ["--port", self.port, "--mlflow-port", self.mlflow_port]
        self.environment = clean_environment(folder, **({"PREVISA_AUTH": login} if login else {}))
        super().__init__(command, folder, self.environment)

    def __enter__(self):
        try:
            self.wait_for_line("Ready.")
        except BaseException:
            self.__exit__()
            raise
        return self

    def post(self, path, body, method="POST"):
        return ask_prefect(f"{self.url}/api/{path}", body, method, self.login)

    def flow_runs(self):
        """Those that are no longer waiting for their time, oldest first."""
        begun = {"state": {"type": {"not_any_": ["SCHEDULED"]}}}
        return self.post("flow_runs/filter", {"flow_runs": begun, "sort": "EXPECTED_START_TIME_ASC"})

    def finished(self, count):
        """Waits until `count` flow runs have ended, and returns them."""

        def ended():
            runs = [run for run in self.flow_runs() if run["state_type"] not in UNDER_WAY]
            return runs if len(runs) >= count else None

        return self.wait_for(ended)

    def drop(self, name, sales):
        (self.root / "inbox" / name).write_text(
            sales if isinstance(sales, str) else sales.to_csv(index=False)
        )
