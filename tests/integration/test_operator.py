"""What a person does in Prefect's UI, through the same API: Resume, Cancel and Pause."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from datetime import UTC, datetime, timedelta
from pathlib import Path
from uuid import uuid4

import pandas as pd
import pytest
from prefect.client.orchestration import get_client
from prefect.client.schemas.objects import CreatedBy
from prefect.states import Cancelled, Cancelling, Crashed, Running, Scheduled
from support.serving import ask_prefect, wait_for

from previsa.errors import PrevisaError
from previsa.settings import Settings
from previsa.tasks import approve
from previsa.tasks.execution.flow_runs import pipeline_flow, this_flow_run
from previsa.tasks.execution.recovery import mark_dead_runs
from previsa.tasks.outputs.changes import find_changes
from previsa.tasks.serving import deployment, unattended_run
from previsa.tasks.serving.watcher import Standing
from previsa.tasks.storage.output import Output
from previsa.tasks.storage.runs import Run
from previsa.tasks.storage.workspace import locked_workspace

ASKING = Settings(approve_above=0.2)


def tables(means=(100, 100), orders=50, start="2024-01-01"):
    periods = pd.date_range(start, periods=2, freq="MS")
    forecasts = pd.DataFrame({"unique_id": "A|1", "ds": periods, "forecast": 80.0, "mean": list(means)})
    return {"forecasts": forecasts, "orders": pd.DataFrame({"unique_id": ["A|1"], "order_quantity": orders})}


def published(tables):
    return Run.write(Path(uuid4().hex), Output(tables), {"uid": "first"})


@pytest.mark.parametrize(
    ("after", "shares"),
    [
        (tables(), [0, 0]),
        (tables(means=(150, 100), orders=25), [0.25, -0.5]),
        (tables(means=(110, 900), start="2024-02-01"), [0.1, 0]),  # March is new, and no change
        (tables(means=(110, 150), start="2024-03-01"), [0.3, 0]),  # no period is in both
    ],
)
def test_a_change_is_measured_on_the_means_of_the_periods_that_both_runs_forecast(after, shares):
    assert [change.share for change in find_changes(after, published(tables()))] == pytest.approx(shares)


def test_a_run_without_means_or_orders_is_compared_with_its_like():
    old = tables(orders=0)
    old["forecasts"] = old["forecasts"].drop(columns="mean")
    assert [change.share for change in find_changes(tables(), published(old))] == [0, float("inf")]


@pytest.fixture
def client(prefect_api):
    with get_client(sync_client=True) as client:
        yield client


@pytest.fixture
def workspace():
    with locked_workspace(Path("data")) as workspace:
        yield workspace


class Desk:
    """Runs the step in a flow of its own, in the background, while the test plays the person."""

    def __init__(self, client, workspace):
        self.client, self.workspace, self.previous = client, workspace, published(tables())

    def start(self, new_tables, settings=ASKING, first=lambda client, flow_run: None):
        started = []

        @pipeline_flow("publishing")
        def publishing():
            started.append(this_flow_run()[1].id)
            first(*this_flow_run())
            approve.await_approval(new_tables, self.previous, self.workspace, settings)
            return "published"

        outcome = ThreadPoolExecutor(1).submit(copy_context().run, publishing)
        wait_for(lambda: outcome.done() or (started and self.state(started[0]) == "Paused"))
        return started[0], outcome

    def state(self, flow_run):
        return self.client.read_flow_run(flow_run).state_name


@pytest.fixture
def desk(client, workspace, monkeypatch):
    monkeypatch.setattr(approve, "_POLL_SECONDS", 0.1)
    return Desk(client, workspace)


def test_resume_approves_those_numbers_for_good_and_no_others(desk, client, prefect_api):
    flow_run, outcome = desk.start(tables(orders=100))
    wanted = {"flow_runs": {"id": {"any_": [str(flow_run)]}}}
    (artifact,) = ask_prefect(f"{prefect_api}/artifacts/filter", wanted)
    text = artifact["data"].replace("\\", "")
    assert "Orders: 50 units before, 100 now (+100.0%)" in text
    assert "| A|1 | 50.0 | 100.0 | 50.0 |" in text
    assert not outcome.done()
    client.resume_flow_run(flow_run)
    assert outcome.result() == "published"
    assert desk.start(tables(orders=100))[1].result() == "published"  # as after a crash

    other, outcome = desk.start(tables(orders=101))
    client.set_flow_run_state(other, Cancelling())
    with pytest.raises(PrevisaError, match="cancelled"):
        outcome.result()
    assert desk.state(other) == "Cancelled"

    client.set_flow_run_state(other, Running(), force=True)  # a retry is no approval
    again, outcome = desk.start(tables(orders=101))
    assert desk.state(again) == "Paused"
    assert desk.start(tables(orders=60))[1].result() == "published"
    with pytest.raises(PrevisaError, match="cancelled"):
        outcome.result()
    assert "Superseded" in [state.name for state in client.read_flow_run_states(again)]


def test_without_a_ui_a_large_change_needs_a_flag(desk, monkeypatch):
    monkeypatch.setattr(approve, "has_ui", lambda: False)
    with pytest.raises(PrevisaError, match=r"(?s)-50\.0%.*--accept-change"):
        desk.start(tables(means=(50, 50)))[1].result()
    accepting = Settings(approve_above=0.2, accept_change=True)
    assert desk.start(tables(means=(50, 50)), accepting)[1].result() == "published"


def test_a_cancelled_run_that_nothing_stopped_publishes_nothing(desk):
    flow_run, outcome = desk.start(
        tables(), Settings(), lambda client, flow_run: client.set_flow_run_state(flow_run.id, Cancelling())
    )
    with pytest.raises(PrevisaError, match="cancelled"):
        outcome.result()
    assert desk.state(flow_run) == "Cancelled"


@pytest.fixture
def served(client, workspace):
    settings = Settings(project=uuid4().hex)
    served = deployment.describe(client, workspace, settings).apply()
    yield served, settings
    client.delete_deployment(served)


def test_a_restart_takes_up_a_crashed_run_but_not_one_that_was_being_cancelled(client, served):
    served, _ = served
    for state, halted in ((Running(), False), (Cancelling(), True)):
        flow_run = client.create_flow_run_from_deployment(served)
        for each in (Running(), state):
            client.set_flow_run_state(flow_run.id, each, force=True)
        assert deployment.standing(client, served) == Standing(free=False)
        mark_dead_runs(client, deployment.only(served))
        standing = deployment.standing(client, served)
        assert (standing.free, standing.halted_at is not None) == (True, halted)


@pytest.mark.parametrize(("state", "made_up"), [(Crashed, 1), (Cancelled, 0)])
def test_a_tick_that_was_cancelled_is_not_made_up(client, served, workspace, state, made_up):
    served, settings = served
    long_ago = datetime.now(UTC) - timedelta(days=40)
    (workspace.root / "schedule.json").write_text(json.dumps({"honoured": long_ago.isoformat()}))
    tick = client.create_flow_run_from_deployment(served, tags=["make-up"])
    client.set_flow_run_state(tick.id, state(), force=True)
    deployment.make_up_missed_ticks(client, served, workspace, settings)
    runs = client.read_flow_runs(deployment_filter=deployment.only(served))
    assert len([run for run in runs if "make-up" in run.tags]) == 1 + made_up


def test_a_tick_that_was_approved_while_nothing_could_run_it_is_kept(client, served, workspace):
    served, settings = served
    tick = client.create_flow_run_from_deployment(served, tags=["make-up"])
    for state in (Running(), Scheduled(name="Resuming")):
        client.set_flow_run_state(tick.id, state, force=True)
    deployment.make_up_missed_ticks(client, served, workspace, settings)
    assert client.read_flow_run(tick.id).state_name == "Resuming"


def test_a_paused_deployment_runs_for_a_person_and_not_for_an_event(client, served, monkeypatch):
    served, _ = served
    by_hand = client.create_flow_run_from_deployment(served)
    by_event = by_hand.model_copy(update={"created_by": CreatedBy(type="AUTOMATION")})

    def is_paused(flow_run):
        monkeypatch.setattr(unattended_run, "this_flow_run", lambda: (client, flow_run))
        return unattended_run.is_paused()

    assert not is_paused(by_event)
    client.pause_deployment(served)
    assert (is_paused(by_event), is_paused(by_hand)) == (True, False)
