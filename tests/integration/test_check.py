"""`previsa check` names each fault, and leaves everything as it was."""

import socket
import tarfile
from pathlib import Path

import pytest
from support import stored_workspace
from support.databases import old_mlflow_database

ROOT = Path("previsa-data")


@pytest.fixture(autouse=True)
def _stored_workspace(prefect_api):
    with tarfile.open(stored_workspace.FOLDER / "format-1.tar.xz") as archive:
        archive.extractall(filter="data")


@pytest.fixture
def check(previsa_cli):
    """Returns the exit status, the parts that failed, and the output."""

    def contents():
        return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}

    def call(*arguments):
        before = contents()
        status, out, err = previsa_cli("check", *arguments)
        assert contents() == before
        assert "hunter2" not in out + err and "Traceback" not in out + err
        return status, [line.split()[1] for line in out.splitlines() if line.startswith("FAIL")], out

    return call


def test_a_sound_set_up_passes_and_nothing_is_stored_migrated_or_made(check, prefect_api):
    stored_workspace.sales().query("ds == '2022-07-01'").to_csv("july.csv", index=False)
    old_mlflow_database(ROOT / "mlflow.db")
    status, failed, out = check("july.csv", "--publish-to", "sqlite:///new.db", "--cron", "@monthly")
    assert (status, failed) == (0, [])
    assert all(
        text in out for text in ("3 series to 2022-07, with 1 new load", prefect_api, "keeps a backup")
    )
    assert check("--workspace", "none")[:2] == (0, [])


@pytest.mark.parametrize(
    ("file", "parts"),
    [
        ("runs/r0002/orders.parquet", ["workspace"]),
        ("runs/r0001/run.json", ["workspace"]),
        # The next run would add the sales up again from this format's loads.
        ("ledger/000001/L0001.sales.parquet", ["workspace", "sources"]),
        ("mlflow.db", ["MLflow"]),
    ],
)
def test_a_damaged_file_is_named(check, file, parts):
    (ROOT / file).write_bytes(b"PAR1 and then the disk failed" * 9)
    status, failed, out = check()
    assert (status, failed, file in out, "Restore" in out) == (1, parts, True, True)


def test_wrong_settings_and_files_give_the_status_that_a_run_would(check):
    Path("bad.csv").write_text("unique_id,ds,y\nS000,2022-07-01,many\n")
    assert check("bad.csv")[:2] == (3, ["sources"])
    assert check("--items", "missing.csv")[:2] == (2, ["sources"])
    assert check("--groups", "region")[:2] == (2, ["sources"])
    assert check("--cron", "0 6 LW * *")[:2] == (2, ["settings"])


def test_every_service_that_is_down_is_named_in_one_go(check, monkeypatch):
    monkeypatch.setattr("previsa.tasks.diagnosis.services._PATIENCE_SECONDS", 0.5)
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        place = f"127.0.0.1:{silent.getsockname()[1]}"
        monkeypatch.setenv("PREFECT_API_URL", f"http://me:hunter2@{place}/api")
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://me:hunter2@{place}")
        flags = ["--publish-to", f"postgresql://me:hunter2@{place}/x", "--dask-scheduler", f"tcp://{place}"]
        assert check(*flags)[1] == ["Prefect", "MLflow", "SQL", "Dask"]


def test_the_users_own_mlflow_database_is_not_migrated(check, monkeypatch):
    old_mlflow_database("theirs.db")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "sqlite:///theirs.db")
    _, failed, out = check()
    assert (failed, "mlflow db upgrade" in out) == (["MLflow"], True)


def test_dask_needs_a_worker(check):
    from distributed import LocalCluster

    options = {"processes": False, "host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with LocalCluster(n_workers=0, **options) as cluster:
        assert check("--dask-scheduler", cluster.scheduler_address)[1] == ["Dask"]
        cluster.scale(1)
        cluster.wait_for_workers(1)
        assert check("--dask-scheduler", cluster.scheduler_address)[:2] == (0, [])
