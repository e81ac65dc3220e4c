"""Kills and write failures at seeded points of a run, after each of which the next gives the same tables.

python -m benchmarks.faults

The run takes a month into a workspace of format 1 that has an older MLflow's database, and publishes to SQL.
To be quick, each run is forked from one warm process and has no Prefect. It reuses what was computed from
the same stored loads and the same previous run, and talks to MLflow only where the fault is aimed at that.
"""

import argparse
import errno
import gc
import json
import logging
import os
import random
import resource
import shutil
import signal
import sqlite3
import sys
import tarfile
import tempfile
import time
import traceback
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing, nullcontext
from pathlib import Path
from typing import Any, NamedTuple

import joblib
import pandas as pd
import prefect
import sqlalchemy as sa

from previsa.console import log
from previsa.flows import forecast as pipeline
from previsa.models.panel.batches import local_runner
from previsa.settings import Settings
from previsa.tasks import publish as publishing
from previsa.tasks.outputs import mlflow_store
from previsa.tasks.outputs.export import DOCUMENTS
from previsa.tasks.outputs.mlflow_log import update_mlflow
from previsa.tasks.storage.parquet import read_parquet
from previsa.tasks.storage.runs import Run
from previsa.tasks.storage.workspace import FORMAT, PENDING_WORK, Workspace
from tests.support import stored_workspace
from tests.support.databases import old_mlflow_database

# By the innermost of these functions that a write is made under.
STAGES = {
    "migrate": "migrating",
    "bring_up_to_date": "migrating",
    "update_ledger": "storing",
    "publish": "publishing",
    "prune": "publishing",
    "update_sql": "SQL",
    "update_mlflow": "MLflow",
}
# The last two let the kernel cut the next writes short, also those of Arrow and SQLite.
KINDS = ("kill", "full disk", "kill within a write", "failure within a write")
_STEPS_THAT_WRITE = {"open_ledger", "update_ledger", "publish", "log_to_mlflow", "publish_to_sql", "prune"}
_WRITES = {"os.rename", "os.remove", "os.mkdir", "os.rmdir", "os.symlink", "os.link", "sqlite3.connect"}
# What the steps computed, by step and by `_stored`: a hash of the files that the run started from.
_RESULTS: dict[tuple[str, str], Any] = {}
_stored = ""


class Fault(NamedTuple):
    stage: str
    point: int  # among those of the stage
    kind: str
    file_bytes: int


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        prepare()
        stages, expected = rehearse()
        outcomes: Counter[tuple[str, str]] = Counter()
        wrong = 0
        for fault in choose(stages, arguments.faults, random.Random(arguments.seed)):
            print(outcomes.total(), end="\r", file=sys.stderr, flush=True)
            outcomes[fault.stage, fault.kind] += 1
            if problems := survive(fault, expected):
                wrong += 1
                print(f"{fault}: {'; '.join(problems)}", flush=True)
    print(pd.Series(outcomes).unstack(fill_value=0).to_string())
    print(f"{arguments.faults - wrong} of {arguments.faults} faults survived, of {stages.total()} points.")
    print(f"CPU: {sum(os.times()[:4]):.0f} s")
    return int(wrong > 0)


def prepare() -> None:
    with tarfile.open(stored_workspace.FOLDER / "format-1.tar.xz") as archive:
        archive.extractall("start", filter="data")
    sales = stored_workspace.sales()
    sales[sales["ds"] == sales["ds"].max()].to_csv("july.csv", index=False)
    old_mlflow_database("start/previsa-data/mlflow.db", migrations_behind=1)

    def call(task: prefect.Task, *arguments: Any, **options: Any) -> Any:
        if task.fn.__name__ in _STEPS_THAT_WRITE:
            return task.fn(*arguments, **options)
        return remembered(task.name, lambda: task.fn(*arguments, **options))

    def write_report(run: Run, write: Callable[[Run], None] = publishing.write_report) -> None:
        def documents() -> dict[str, bytes]:
            write(run)
            return {name: (run.path / name).read_bytes() for name in DOCUMENTS.values()}

        for name, content in remembered("report", documents).items():
            (run.path / name).write_bytes(content)

    prefect.Task.__call__, publishing.write_report = call, write_report
    # What is remembered of this step names its files, so they must outlast a trial's workspace.
    pipeline.monitor = lambda *given, step=pipeline.monitor: step(*given[:4], Path("scratch"))
    pipeline.batch_runner = lambda *_: nullcontext(local_runner())
    for only_for_prefect in ("await_approval", "announce_alarms", "leave_artifacts"):
        setattr(pipeline, only_for_prefect, lambda *_: None)
    log.handlers, log.propagate = [logging.NullHandler()], False
    # A run finds the workspace as it was, with July published, or with July only stored.
    start_trial()
    run("")
    run("")
    shutil.copytree("trial/previsa-data/ledger", "stored")
    start_trial()
    shutil.copytree("stored", "trial/previsa-data/ledger", dirs_exist_ok=True)
    run("")
    warm = Workspace.open(Path("trial").rename("warm") / "previsa-data")
    update_mlflow(warm.run(), warm, Settings())
    gc.freeze()


def remembered(name: str, compute: Callable[[], Any]) -> Any:
    if (key := (name, _stored)) not in _RESULTS:
        _RESULTS[key] = compute()
    return _RESULTS[key]


def run(aim: str) -> None:
    """`aim` is the stage that the fault is in."""
    global _stored

    def log_to_mlflow(run: Run, workspace: Workspace, settings: Settings) -> None:
        if aim == "MLflow":
            update_mlflow(run, workspace, settings)
            return
        if aim == "migrating":
            workspace.mlflow_database.bring_up_to_date(mlflow_store.migrate)
        workspace.clear_pending("mlflow")

    root, database = Path("trial/previsa-data"), "sqlite:///trial/published.db"
    stored = sorted([*root.glob("ledger/[0-9]*/*.parquet"), *(root / "current").rglob("*.parquet")])
    _stored = joblib.hash([(path, path.read_bytes()) for path in stored if path.is_file()])
    pipeline.log_to_mlflow = log_to_mlflow
    settings = Settings(workspace=root, horizon=3, preset="fast", jobs=1, keep_runs=2, publish_to=database)
    pipeline.forecast_flow.fn(["july.csv"], settings)


def rehearse() -> tuple[Counter[str], dict[str, dict[str, pd.DataFrame]]]:
    """The points in each stage of an undisturbed run; and by run id, the tables before and after it."""

    def note_points() -> None:
        stages: list[str] = []
        at_each_write(lambda: stages.append(stage()))
        run("MLflow")
        text = json.dumps([name for name in stages if name])
        Path("points.json").write_text(text)

    start_trial()
    expected = {"r0002": current_tables()}
    for run_id, work in (("r0003", note_points), ("r0004", lambda: run(""))):
        assert in_a_process(work) == 0
        expected[run_id] = current_tables()
    return Counter(json.loads(Path("points.json").read_text())), expected


def choose(stages: Counter[str], count: int, chance: random.Random) -> Iterator[Fault]:
    """As many in each stage, however many points it has."""
    names = sorted(set(STAGES.values()))
    for number in range(count):
        name, kind = names[number % len(names)], KINDS[number % len(KINDS)]
        yield Fault(name, chance.randrange(stages[name]), kind, round(2 ** chance.uniform(0, 10)))


def survive(fault: Fault, expected: dict[str, dict[str, pd.DataFrame]]) -> list[str]:
    """What is wrong after `fault`, or after the run that follows it."""
    start_trial()
    in_a_process(lambda: disturbed_run(fault))
    workspace = Workspace.open(Path("trial/previsa-data"))
    problems = [] if Path("trial/struck").is_symlink() else ["the fault was never reached"]
    problems += [f"{name} is mixed" for name in differing(current_tables(), expected[workspace.run().id])]
    problems += [f"SQL's {name} is mixed" for name in differing_in_sql(expected)]
    if in_a_process(lambda: run(fault.stage)) != 0:
        return [*problems, "the next run failed"]
    current = workspace.run()
    problems += [f"{name} differs" for name in differing(current_tables(), expected[current.id])]
    problems += [f"SQL's {name} differs" for name in differing_in_sql({current.id: expected[current.id]})]
    problems += [f"{work} is pending" for work in PENDING_WORK if workspace.is_pending(work)]
    problems += [f"{path} is left" for path in workspace.root.rglob(".draft-*")]
    counts = {"format": (workspace.format, FORMAT)}
    if fault.stage in ("migrating", "MLflow"):
        counts["backups"] = len(list(workspace.root.glob("backups/*"))), 1
        counts["old experiments"] = rows(workspace.mlflow_database.path, "experiments WHERE name = 'mine'"), 1
    if fault.stage == "MLflow":
        for table in ("runs", "runs WHERE status = 'FINISHED'", "model_versions"):
            counts[table] = rows(workspace.mlflow_database.path, table), int(current.id[1:])
    return problems + [f"{what}: {found}, not {due}" for what, (found, due) in counts.items() if found != due]


def disturbed_run(fault: Fault) -> None:
    points = iter(range(sys.maxsize))

    def strike() -> None:
        if stage() != fault.stage or next(points) != fault.point:
            return
        Path("trial/struck").symlink_to("here")
        if fault.kind == "kill":
            os.kill(os.getpid(), signal.SIGKILL)
        if fault.kind == "full disk":
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        signal.signal(signal.SIGXFSZ, signal.SIG_DFL if fault.kind.startswith("kill") else signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (fault.file_bytes, fault.file_bytes))

    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())
    time.sleep = lambda _: None  # MLflow waits for minutes on a database that cannot be written
    at_each_write(strike)
    run(fault.stage)


def at_each_write(call: Callable[[], None]) -> None:
    """Calls before each change to a file, each flush, and each statement that changes a database."""

    def audit(event: str, arguments: tuple[Any, ...]) -> None:
        if event in _WRITES or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)):
            call()

    def before_statement(connection: Any, cursor: Any, statement: str, *_: Any) -> None:
        if statement.split()[0].upper() not in ("SELECT", "PRAGMA"):
            call()

    flush = os.fsync
    os.fsync = lambda descriptor: call() or flush(descriptor)
    sa.event.listen(sa.Engine, "before_cursor_execute", before_statement)
    sys.addaudithook(audit)


def stage() -> str:
    names = (frame.f_code.co_name for frame, _ in traceback.walk_stack(sys._getframe()))
    return next((STAGES[name] for name in names if name in STAGES), "")


def in_a_process(work: Callable[[], None]) -> int:
    if not (child := os.fork()):
        try:
            work()
        except BaseException:
            traceback.print_exc()
            os._exit(1)
        os._exit(0)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def start_trial() -> None:
    if Path("trial").exists():
        shutil.rmtree("trial")
    shutil.copytree("start", "trial", symlinks=True)


def current_tables() -> dict[str, pd.DataFrame]:
    return {path.stem: read_parquet(path) for path in Path("trial/previsa-data/current").glob("*.parquet")}


def differing(found: dict[str, pd.DataFrame], expected: dict[str, pd.DataFrame]) -> list[str]:
    return [
        name for name in found | expected if name not in found or not found[name].equals(expected.get(name))
    ]


def differing_in_sql(expected: dict[str, dict[str, pd.DataFrame]]) -> list[str]:
    """The tables that do not have the rows of the run that the database names."""
    database = Path("trial/published.db")
    made = {name for (name,) in query(database, "SELECT name FROM sqlite_master")}
    named = query(database, "SELECT id FROM previsa_run") if "previsa_run" in made else []
    if not named:
        return (
            [name for name in made if query(database, f"SELECT 1 FROM {name}")]
            if len(expected) > 1
            else ["run"]
        )
    tables = expected.get(named[0][0])
    if tables is None:
        return ["run"]
    counts = {name: rows(database, f"previsa_{name}") for name in tables}
    forecasts = [value for (value,) in query(database, "SELECT forecast FROM previsa_forecasts")]
    wrong = [name for name, table in tables.items() if counts[name] != len(table)]
    return wrong if forecasts == tables["forecasts"]["forecast"].tolist() else [*wrong, "forecasts"]


def rows(database: Path, table: str) -> int:
    return query(database, f"SELECT count(*) FROM {table}")[0][0]


def query(database: Path, statement: str) -> list[tuple[Any, ...]]:
    with closing(sqlite3.connect(database)) as connection:
        return connection.execute(statement).fetchall()


if __name__ == "__main__":
    sys.exit(main())
