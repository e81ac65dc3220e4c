"""The operator's last word before a run is published: a cancellation, or the approval of a large change.

Prefect's record of states holds the answer, and the workspace only notes which flow run asked. An approval is
of the numbers, so a run that arrives at the same ones after a restart does not ask again.
"""

import time
from collections.abc import Mapping
from contextlib import suppress
from uuid import UUID, uuid4

import pandas as pd
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.objects import FlowRun, State
from prefect.exceptions import ObjectNotFound
from prefect.flow_runs import suspend_flow_run
from prefect.states import Cancelled, Paused
from pydantic import BaseModel

from previsa.console import log
from previsa.errors import PrevisaError
from previsa.settings import Settings
from previsa.tasks.execution.flow_runs import RunCancelled, name_flow_run, this_flow_run
from previsa.tasks.execution.prefect_session import has_ui
from previsa.tasks.outputs.artifacts import create_approval_artifact
from previsa.tasks.outputs.changes import Change, find_changes, fingerprint
from previsa.tasks.storage.atomic import write_json
from previsa.tasks.storage.runs import Run
from previsa.tasks.storage.workspace import Workspace

# The state of a run whose question a later run has taken over. No person cancelled it.
SUPERSEDED = "Superseded"
_KEPT = "Nothing was published, and the earlier results stand."
_CANCELLED = f"The run was cancelled in Prefect. {_KEPT}"
_POLL_SECONDS = 2


class _Question(BaseModel):
    flow_run: UUID
    key: str  # of the flow run's pause
    numbers: str


def await_approval(
    tables: Mapping[str, pd.DataFrame], previous: Run | None, workspace: Workspace, settings: Settings
) -> None:
    """Returns once `tables` may be published. Not a task, because only a flow can be suspended."""
    client, flow_run = this_flow_run()
    if _is_cancellation(client.read_flow_run(flow_run.id).state):  # only a deployment's process is stopped
        raise RunCancelled(_CANCELLED)
    earlier = _earlier_question(workspace)
    if previous and settings.approve_above is not None and not settings.accept_change:
        changes = find_changes(tables, previous)
        if any(abs(change.share) > settings.approve_above for change in changes):
            question = _Question(flow_run=flow_run.id, key=uuid4().hex, numbers=fingerprint(tables, previous))
            if earlier and earlier.numbers == question.numbers and _was_approved(client, earlier):
                log.info("The change was approved")
                return
            _explain(changes, settings.approve_above)
            _withdraw(client, earlier)
            create_approval_artifact(settings.project, changes)
            name_flow_run(f"{workspace.next_run_path().name}, awaiting approval")
            write_json(workspace.approval, question.model_dump(mode="json"))
            _wait(client, flow_run, question)
            return
    _withdraw(client, earlier)


def _explain(changes: list[Change], limit: float) -> None:
    account = "\n".join([f"This run moved by more than {100 * limit:g}%.", *map(str, changes)])
    if not has_ui():
        raise PrevisaError(
            f"{account}\n{_KEPT} If it is right, run again with --accept-change.\n"
            "Beside `previsa serve`, or on your own Prefect server, a run waits for approval in the UI."
        )
    log.warning("%s\nIt waits in Prefect's UI: Resume publishes it, and Cancel drops it.", account)


def _wait(client: SyncPrefectClient, flow_run: FlowRun, question: _Question) -> None:
    if flow_run.deployment_id and not flow_run.parent_task_run_id:
        # This ends the process. Resume starts the flow again, which finds its batches and the answer.
        suspend_flow_run(key=question.key)
    # Prefect's own pause_flow_run would sleep through a Cancel.
    client.set_flow_run_state(flow_run.id, Paused(pause_key=question.key))
    while (state := client.read_flow_run(flow_run.id).state) and state.is_paused():
        time.sleep(_POLL_SECONDS)
    if not _was_approved(client, question):
        raise RunCancelled(_CANCELLED)


def _earlier_question(workspace: Workspace) -> _Question | None:
    path = workspace.approval
    return _Question.model_validate_json(path.read_bytes()) if path.exists() else None


def _withdraw(client: SyncPrefectClient, question: _Question | None) -> None:
    """Nobody should be left to approve numbers that a later run has replaced."""
    with suppress(ObjectNotFound):
        if question and (state := client.read_flow_run(question.flow_run).state) and state.is_paused():
            replaced: State = Cancelled(name=SUPERSEDED, message="A later run took its place.")
            client.set_flow_run_state(question.flow_run, replaced, force=True)


def _is_cancellation(state: State | None) -> bool:
    return state is not None and (state.is_cancelling() or state.is_cancelled())


def _was_approved(client: SyncPrefectClient, question: _Question) -> bool:
    """Whether Resume followed the question, and no Cancel that. A retry after Cancel is no approval."""
    states = sorted(client.read_flow_run_states(question.flow_run), key=lambda state: state.timestamp)
    asked = [place for place, state in enumerate(states) if state.state_details.pause_key == question.key]
    since = states[asked[0] + 1 :] if asked else []
    resumed = bool(since) and (since[0].is_running() or since[0].name == "Resuming")
    return resumed and not any(map(_is_cancellation, since))
