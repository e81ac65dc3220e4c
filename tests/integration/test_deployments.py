"""The files in deployments/ and docker/, with the real programs that they name, but with no container."""

import json
import re
import shutil
import subprocess
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path
from uuid import uuid4
from zoneinfo import ZoneInfo

import httpx
import pandas as pd
import sqlalchemy as sa
import yaml
from support.postgres import PASSWORD, free_port, postgres_server
from support.sales import ROOT, seasonal_sales
from support.serving import Program, ask_prefect, clean_environment, wait_for

from previsa.tasks.execution.telemetry import QUIET
from previsa.tasks.storage.workspace import Workspace

QUICK = {"PREVISA_PRESET": "fast", "PREVISA_JOBS": "1", "PREVISA_SETTLE_SECONDS": "0.5"}
SALES = seasonal_sales(series=3, months=30)
ARRIVAL = {"event": "previsa.sales.arrived", "resource": {"prefect.resource.id": "previsa.project.previsa"}}


def test_an_etl_jobs_event_makes_a_worker_of_a_real_pool_publish(tmp_path, prefect_api):
    from prefect.client.orchestration import get_client
    from prefect.client.schemas.actions import WorkPoolCreate
    from prefect.workers.process import ProcessWorker

    shutil.copytree(ROOT / "deployments", "deployments")
    SALES.to_csv("export.csv", index=False)
    environment = clean_environment(tmp_path, PREFECT_API_URL=prefect_api, **QUIET, **QUICK)
    with get_client(sync_client=True) as client:
        template = ProcessWorker.get_default_base_job_template()
        client.create_work_pool(WorkPoolCreate(name="mine", type="process", base_job_template=template))
        where = {"WORK_POOL": "mine", "PREVISA_CONFIG": str(tmp_path / "deployments" / "previsa.toml")}
        deploy = re.search(r"# +(prefect .*)", Path("deployments/prefect.yaml").read_text())[1]
        subprocess.run(deploy.split(), env=environment | where, check=True)
        deployment = client.read_deployment_by_name("previsa-unattended/previsa")
        assert [schedule.schedule.cron for schedule in deployment.schedules] == ["0 6 3 * *"]

        def triggered():
            return [
                run
                for run in client.read_flow_runs()
                if run.deployment_id == deployment.id and run.parameters.get("only_if_new")
            ]

        event = ARRIVAL | {"id": str(uuid4()), "occurred": datetime.now(UTC).isoformat()}
        ask_prefect(f"{prefect_api}/events", [event])
        wait_for(triggered)
        worker = ["prefect", "worker", "start", "--pool", "mine", "--run-once"]
        subprocess.run(worker, env=environment | {"PREVISA_PULL": str(tmp_path / "export.csv")}, check=True)
        assert [run.state_name for run in triggered()] == ["Completed"]
        client.delete_deployment(deployment.id)
    assert len(Workspace.open(Path("deployments/previsa-data")).run().table("forecasts")) == 36


def test_the_commands_of_the_compose_file_turn_a_cron_tick_into_a_published_run(tmp_path):
    dockerfile = (ROOT / "docker" / "Dockerfile").read_text()
    assert re.findall(r"^USER (.*)", dockerfile, re.MULTILINE) == ["1000"]
    image_check, image_command = (json.loads(text) for text in re.findall(r"CMD (\[.*\])", dockerfile))
    ports = {4200: free_port(), 5000: free_port()}

    with ExitStack() as stack:
        postgres = sa.make_url(stack.enter_context(postgres_server()))
        with sa.create_engine(postgres, isolation_level="AUTOCOMMIT").connect() as connection:
            for statement in (ROOT / "docker" / "databases.sql").read_text().splitlines():
                connection.exec_driver_sql(statement)
        services = on_this_machine(ports | {5432: postgres.port}, tmp_path)
        assert services["worker"]["command"] == image_command

        def start(name):
            variables = services[name]["environment"] | QUICK
            (folder := tmp_path / name).mkdir()
            environment = clean_environment(folder, **variables)
            return stack.enter_context(Program(services[name]["command"], folder, environment)), environment

        servers = {name: start(name) for name in ("prefect", "mlflow")}
        for name, (server, environment) in servers.items():
            check = services[name]["healthcheck"]["test"][1:]
            server.wait_for(lambda check=check, env=environment: succeeds(check, env))
        api = f"http://127.0.0.1:{ports[4200]}/api"
        assert httpx.post(f"{api}/flows/filter", timeout=60).status_code == 401

        worker, environment = start("worker")
        worker.wait_for_line("Ready.")
        assert succeeds(image_check, environment, tmp_path / "worker")

        # A dead child is replaced, and the new one reads a schedule that ticks each minute of this hour.
        SALES.to_csv("worker/export.csv", index=False)
        hour = datetime.now(ZoneInfo("Asia/Kathmandu")).hour
        Path("worker/previsa.toml").write_text(
            f'pull = "export.csv"\ntimezone = "Asia/Kathmandu"\ncron = "* {hour},{(hour + 1) % 24} * * *"'
        )
        Path("worker/previsa-data/schedule.json").unlink()  # or the tick would be a made-up one
        worker.member("serving.dispatcher").kill()
        worker.wait_for_line("Published run r0001")
        named = {"flow_runs": {"name": {"like_": "r0001"}}}
        (tick,) = ask_prefect(f"{api}/flow_runs/filter", named, login=("admin", "sesame"))
        assert tick["auto_scheduled"]

        published = pd.read_sql_table(
            "previsa_forecasts", sa.create_engine(postgres.set(database="forecasts"))
        )
        assert len(published) == 36
        alias = f"http://127.0.0.1:{ports[5000]}/api/2.0/mlflow/registered-models/alias"
        found = httpx.get(alias, params={"name": "previsa", "alias": "champion"}, timeout=60).json()
        assert found["model_version"]["version"] == "1"
        assert list(Path("data/artifacts").rglob("forecasts.parquet"))
        assert not Path("worker/previsa-data/mlflow.db").exists()
        assert PASSWORD not in worker.output()
    assert not succeeds(image_check, environment, tmp_path / "worker")


def on_this_machine(ports, folder):
    """The services, with loopback for each host, the test's own ports, and its folder for the volumes."""
    text = (ROOT / "docker" / "compose.yaml").read_text()
    for service in yaml.safe_load(text)["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
    text = re.sub(r"\b(?:prefect|mlflow|postgres)(?=:\d{4})|0\.0\.0\.0", "127.0.0.1", text)
    text = re.sub(r"\b(4200|5000|5432)\b", lambda port: str(ports[int(port[0])]), text)
    values = {"DB_PASSWORD": PASSWORD, "PREFECT_LOGIN": "admin:sesame"}
    text = re.sub(r"\$\{(\w+)[^}]*\}", lambda variable: values[variable[1]], text)
    return yaml.safe_load(text.replace(": /data/", f": {folder}/data/"))["services"]


def succeeds(command, environment, folder=None):
    return subprocess.run(command, env=environment, cwd=folder, capture_output=True).returncode == 0
