"""The steps that open the ledger, add it up to a history, and store new loads in it."""

from previsa.console import log
from previsa.errors import SettingsError
from previsa.settings import Settings
from previsa.tasks.execution.step import step
from previsa.tasks.storage.history import History, history_of, log_history
from previsa.tasks.storage.ledger import Ledger, append_loads, read_ledger
from previsa.tasks.storage.ledger.posting import Draft
from previsa.tasks.storage.runs import Run
from previsa.tasks.storage.workspace import Workspace


@step("Open ledger")
def open_ledger(workspace: Workspace) -> Ledger:
    return read_ledger(workspace.ledger)


@step("Build history")
def build_history(draft: Draft, previous: Run | None, settings: Settings) -> History:
    if not draft.ledger.standing or draft.ledger.sales.empty:
        raise SettingsError(f"{settings.workspace} holds no sales yet. Give a file: `previsa run sales.csv`.")
    history = history_of(draft.ledger, len(previous.table("loads")) if previous else 0)
    log_history(history)
    return history


@step("Update ledger")
def update_ledger(draft: Draft, workspace: Workspace) -> Ledger:
    """Stores the new loads, all or none."""
    for load, entry in draft.known:
        log.info(
            "%s was stored before, as %s, and changes nothing. --replace applies it again.",
            load.name,
            entry.id,
        )
    if draft.postings:
        append_loads(workspace.ledger, draft.postings, draft.ledger)
    for posting in draft.postings:
        log.info("Stored %s as %s", posting.entry.source, posting.entry.id)
    return draft.ledger
