"""The steps that open the ledger, add it up to a history, and store new loads in it."""

from dataclasses import replace

from previsa.console import counted, log
from previsa.errors import SettingsError
from previsa.models.drivers.checks import doubts_about_drivers
from previsa.settings import Settings
from previsa.tasks.execution.step import step
from previsa.tasks.reading.findings import listed
from previsa.tasks.storage.history import History, history_of, log_history
from previsa.tasks.storage.ledger import Ledger, read_ledger, store_draft
from previsa.tasks.storage.ledger.posting import Draft
from previsa.tasks.storage.output import Output
from previsa.tasks.storage.runs import Run
from previsa.tasks.storage.workspace import Workspace
from previsa.tasks.validation.drivers import passed_over, refuse_unknown_drivers


@step("Open ledger")
def open_ledger(workspace: Workspace) -> Ledger:
    return read_ledger(workspace.ledger)


@step("Build history")
def build_history(draft: Draft, previous: Run | None, settings: Settings) -> History:
    if not draft.ledger.standing or draft.ledger.closed_periods.empty:
        raise SettingsError(f"{settings.workspace} holds no sales yet. Give a file: `previsa run sales.csv`.")
    refuse_unknown_drivers(draft)
    reported = len(previous.table("loads")) if previous else 0
    history = history_of(draft.ledger, reported, settings.horizon)
    log_history(history)
    notes = (
        draft.notes
        + passed_over(draft.ledger, reported, settings)
        + doubts_about_drivers(history.panel, settings.horizon)
    )
    return replace(history, output=history.output | Output(warnings=notes))


@step("Update ledger")
def update_ledger(draft: Draft, workspace: Workspace) -> Ledger:
    """Stores the new loads, all or none."""
    with_new_drivers = {posting.entry.sales_load for posting in draft.driver_postings}
    for load, entry in (pair for pair in draft.known if pair[1].number not in with_new_drivers):
        log.info(
            "%s was stored before, as %s, and changes nothing. --replace applies it again.",
            load.name,
            entry.id,
        )
    store_draft(workspace.ledger, draft)
    for posting in draft.postings:
        log.info("Stored %s as %s", posting.entry.source, posting.entry.id)
    for values in (posting.entry for posting in draft.driver_postings):
        series = counted(values.series, "series", "series")
        log.info("Stored %s of %s as %s, for %s", listed(values.columns), values.source, values.id, series)
    return draft.ledger
