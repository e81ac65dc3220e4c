"""`previsa serve` with its real servers. Starting them is slow, so each test tells a longer story."""

import json
import signal
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx
import pytest
from support.browser import browser_page
from support.postgres import free_port
from support.sales import seasonal_sales
from support.serving import Serve, living, wait_for

from previsa.tasks.execution.servers import listen
from previsa.tasks.execution.telemetry import QUIET
from previsa.tasks.serving.watcher import FIRST_RETRY_SECONDS
from previsa.tasks.storage.workspace import Workspace

FLAGS = ["--horizon", 3, "--preset", "fast", "--jobs", 1]
ODD_NAME = "<b>A|B</b> *new* [x](y)"
SALES = seasonal_sales(series=4, months=33).replace({"S001": ODD_NAME})
MONTHS = sorted(SALES["ds"].unique())
SALES.loc[(SALES["unique_id"] == ODD_NAME) & (SALES["ds"] == MONTHS[-2]), "y"] *= 3


def month(number):
    return SALES[SALES["ds"] == MONTHS[number]]


def test_a_year_in_the_life_of_a_server(tmp_path):
    with Serve(tmp_path, *FLAGS, login="admin:sesame") as serve:
        assert httpx.post(f"{serve.url}/api/flows/filter", timeout=60).status_code == 401
        files_at_once_make_one_run_and_a_bad_one_blocks_nothing(serve)
        a_second_serve_is_refused(serve)
        family = sigkill_in_the_middle_of_a_run(serve)
    wait_for(lambda: not living(family), lambda: living(family))

    pretend_that_months_were_missed(serve)
    with Serve(tmp_path, *FLAGS, "--approve-above", 1) as serve:
        the_next_start_marks_the_dead_run_and_makes_up_once(serve)
        a_run_reads_at_a_glance(serve, serve.flow_runs()[2])
        the_servers_answer_this_machine_only(serve)
        a_large_change_waits_for_a_person(serve)
        switch(serve, on=False)
        family = serve.family()
        serve.process.send_signal(signal.SIGTERM)
        assert serve.process.wait(120) == 0
        assert living(family) == []
        assert "Traceback" not in serve.output()

    pretend_that_months_were_missed(serve)
    pretend_that_prefect_was_upgraded(serve)
    with Serve(tmp_path, *FLAGS, "--approve-above", 1) as serve:
        assert len(list(serve.root.glob("backups/prefect-*.db"))) == 1
        the_switches_and_the_question_outlast_a_restart(serve)
        a_cancelled_run_stays_cancelled(serve)
    assert list((tmp_path / "home").iterdir()) == []


def files_at_once_make_one_run_and_a_bad_one_blocks_nothing(serve):
    serve.drop("0-typo.csv", month(-2).to_csv(index=False).replace(".0\n", "O\n", 1))
    serve.drop("upload.csv.part", "unique_id,ds")
    history = SALES[SALES["ds"] < MONTHS[-2]]
    for number, (_, rows) in enumerate(history.groupby("unique_id"), 1):
        serve.drop(f"{number}-store.csv", rows)

    (flow_run,) = serve.finished(1)
    assert (flow_run["state_type"], flow_run["name"]) == ("FAILED", "r0001 (2022-07), with sales refused")
    assert all(part in flow_run["state"]["message"] for part in ("0-typo.csv", "line 2"))
    assert len(Workspace.open(serve.root).run().table("sales")) == len(history)
    assert len(list(serve.root.glob("archive/*/*-store.csv"))) == 4
    (refused,) = serve.root.glob("quarantine/*/0-typo.csv")
    assert "line 2" in Path(f"{refused}.reason.txt").read_text()
    assert [path.name for path in serve.root.glob("inbox/**/*.*") if path.is_file()] == ["upload.csv.part"]


def the_servers_answer_this_machine_only(serve):
    serve.wait_for(lambda: serve.mlflow_port in {address.port for address in listening(serve)})
    assert {address.ip for address in listening(serve)} == {"127.0.0.1"}
    for headers in ({"Origin": "http://other.example"}, {"Host": "other.example"}):
        response = httpx.get(f"{serve.url}/api/health", headers=headers, timeout=60)
        assert response.status_code == 403
        assert "access-control-allow-origin" not in response.headers


def listening(serve):
    connections = [each for process in living(serve.family()) for each in process.net_connections("tcp")]
    return [connection.laddr for connection in connections if connection.status == "LISTEN"]


def a_second_serve_is_refused(serve):
    command = [sys.executable, "-m", "previsa", "serve", "--workspace", serve.root]
    command += ["--port", str(free_port()), "--mlflow-port", str(free_port())]
    second = subprocess.run(command, env=serve.environment, capture_output=True, text=True)
    assert (second.returncode, "already running" in second.stderr) == (2, True)


def sigkill_in_the_middle_of_a_run(serve):
    serve.drop("august.csv", month(-2).assign(y=lambda rows: rows["y"].mask(rows["unique_id"] == "S003", -1)))
    serve.wait_for(lambda: list(serve.root.glob("archive/*/august.csv")))
    family = serve.family()
    serve.member("prefect.engine").suspend()
    serve.process.kill()
    assert Workspace.open(serve.root).current_id() == "r0001"
    return family


def pretend_that_months_were_missed(serve):
    long_ago = datetime.now(UTC) - timedelta(days=100)
    (serve.root / "schedule.json").write_text(json.dumps({"honoured": long_ago.isoformat()}))


def pretend_that_prefect_was_upgraded(serve):
    downgrade = ["prefect", "server", "database", "downgrade", "--yes", "--revision=-1"]
    environment = serve.environment | QUIET | {"PREFECT_HOME": str(serve.root / "prefect")}
    subprocess.run(downgrade, env=environment, check=True)


def the_next_start_marks_the_dead_run_and_makes_up_once(serve):
    _, killed, made_up = serve.finished(3)
    assert killed["state_type"] == "CRASHED"
    assert (made_up["state_type"], made_up["name"]) == ("COMPLETED", "r0002 (2022-08)")
    assert "make-up" in made_up["tags"]
    assert len(serve.flow_runs()) == 3
    assert Workspace.open(serve.root).run().origin == MONTHS[-2]
    warnings = Workspace.open(serve.root).run().manifest["warnings"]
    assert warnings and all(f"Warning: {warning}" in serve.output() for warning in warnings)


def a_large_change_waits_for_a_person(serve):
    overrides = "".join(f"{name},2022-10-01,99000,Fair\n" for name in ("S000", "S002"))
    (serve.root.parent / "overrides.csv").write_text(f"unique_id,ds,forecast,reason\n{overrides}")
    (serve.root.parent / "previsa.toml").write_text('overrides = "overrides.csv"')
    serve.drop("september.csv", month(-1))
    waiting = serve.finished(4)[-1]
    assert (waiting["state_name"], waiting["name"]) == ("Suspended", "r0003, awaiting approval")
    assert Workspace.open(serve.root).current_id() == "r0002"


def switch(serve, on):
    (deployment,), (automation,) = (
        serve.post(f"{kind}/filter", {}) for kind in ("deployments", "automations")
    )
    path = f"deployments/{deployment['id']}"
    serve.post(f"{path}/schedules/{deployment['schedules'][0]['id']}", {"active": on}, "PATCH")
    serve.post(f"{path}/{'resume' if on else 'pause'}_deployment", {})
    serve.post(f"automations/{automation['id']}", {"enabled": on}, "PATCH")


def the_switches_and_the_question_outlast_a_restart(serve):
    (deployment,), (automation,) = (
        serve.post(f"{kind}/filter", {}) for kind in ("deployments", "automations")
    )
    assert deployment["paused"] and not deployment["schedules"][0]["active"] and not automation["enabled"]
    assert "Making up" not in serve.output()
    waiting = serve.flow_runs()[-1]
    assert waiting["state_name"] == "Suspended"
    assert waiting["created_by"]["type"] == "AUTOMATION"
    serve.post(f"flow_runs/{waiting['id']}/resume", {})
    resumed = serve.finished(4)[-1]
    assert (resumed["state_name"], resumed["name"]) == ("Completed", "r0003 (2022-09)")
    assert Workspace.open(serve.root).run().table("forecasts")["forecast"].max() == 99000


def a_cancelled_run_stays_cancelled(serve):
    serve.drop("restated.csv", month(-1).assign(y=lambda rows: rows["y"] + 1))
    time.sleep(4)
    assert "Arrived" not in serve.output()
    switch(serve, on=True)
    serve.wait_for(lambda: list(serve.root.glob("archive/*/restated.csv")))
    running = serve.flow_runs()[-1]
    serve.post(f"flow_runs/{running['id']}/set_state", {"state": {"type": "CANCELLING"}})
    assert serve.finished(5)[-1]["state_name"] == "Cancelled"
    time.sleep(FIRST_RETRY_SECONDS + 5)
    workspace = Workspace.open(serve.root)
    assert (len(serve.flow_runs()), workspace.current_id(), workspace.is_pending("run")) == (5, "r0003", True)
    assert "Taking up" not in serve.output()


def a_run_reads_at_a_glance(serve, flow_run):
    wanted = {"flow_runs": {"id": {"any_": [flow_run["id"]]}}}
    artifacts = {artifact["key"]: artifact for artifact in serve.post("artifacts/filter", wanted)}
    assert artifacts[None]["type"] == "progress"
    assert artifacts[None]["data"] == 100
    steps = {task_run["name"] for task_run in serve.post("task_runs/filter", wanted)}
    assert steps >= {"Monitor", "Tournament", "Check output", "Publish", "Log to MLflow"}

    with browser_page() as page:
        page.goto(f"{serve.url}/v2/runs/flow-run/{flow_run['id']}?tab=Artifacts")
        for name in ("summary", "alarms", "validation", "accuracy", "models", "chart", "mlflow"):
            page.get_by_text(f"previsa-{name}").first.wait_for()
        page.screenshot(path="run.png", full_page=True)
        page.goto(f"{serve.url}/v2/artifacts/artifact/{artifacts['previsa-alarms']['id']}")
        page.get_by_role("cell", name=ODD_NAME, exact=True).wait_for()
        page.screenshot(path="alarms.png")
        page.goto(f"{serve.url}/v2/artifacts/artifact/{artifacts['previsa-chart']['id']}")
        chart = page.locator("img[src^='data:image/svg+xml;base64']")
        assert chart.evaluate("image => image.decode().then(() => image.naturalWidth)") == 900

    link = artifacts["previsa-mlflow"]["data"]
    mlflow = f"http://127.0.0.1:{serve.mlflow_port}"
    assert f"({mlflow}/#/experiments/" in link
    asked = {"run_id": link.rstrip(")").rpartition("/")[2]}
    logged = httpx.get(f"{mlflow}/api/2.0/mlflow/runs/get", params=asked, timeout=120).json()
    assert logged["run"]["info"]["run_name"] == "r0002 (2022-08)"


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        (["--host", "0.0.0.0"], "PREVISA_AUTH"),
        (["--cron", "61 * * * *"], "cron"),
        (["--cron", "0 6 LW * *"], "0 6 L * *"),
        (["--cron", "0 6 31 2 *"], "no time to run"),
        (["--cron", "monthly"], "five fields"),
        (["--timezone", "America/SaoPaulo"], "America/Sao_Paulo"),
        (["--auth", "hunter2"], "user:password"),
        (["--models", "AutoETZ"], "AutoETS"),
        (["--publish-to", "nowhere"], "SQLAlchemy URL"),
    ],
)
def test_wrong_settings_start_nothing(previsa_cli, monkeypatch, flags, advice):
    monkeypatch.setattr("previsa.tasks.serving.supervisor.own_prefect_api", lambda: None)
    status, _, err = previsa_cli("serve", "--port", free_port(), "--mlflow-port", free_port(), *flags)
    assert (status, advice in err, "hunter2" in err) == (2, True, False)
    assert not Path("previsa-data").exists()


def test_a_port_in_use_is_named(previsa_cli, monkeypatch):
    monkeypatch.setattr("previsa.tasks.serving.supervisor.own_prefect_api", lambda: None)
    with listen("127.0.0.1", 0, "") as held:
        port = held.getsockname()[1]
        status, _, err = previsa_cli("serve", "--port", port, "--mlflow-port", free_port())
    assert (status, f"127.0.0.1:{port}" in err, "--port" in err) == (2, True, True)
    assert previsa_cli("serve", "--check")[0] == 1
