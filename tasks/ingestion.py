"""The steps from a sales export to the stored history."""

from collections.abc import Sequence

from previsa.console import log
from previsa.errors import SettingsError
from previsa.models.grain import period_end
from previsa.settings import Settings
from previsa.tasks.history import History, history_of
from previsa.tasks.intake import log_history, read_sources
from previsa.tasks.ledger import Ledger, append_loads, read_ledger
from previsa.tasks.ledger.posting import post_loads
from previsa.tasks.reading import Load
from previsa.tasks.step import step
from previsa.tasks.validation import validate_loads
from previsa.tasks.workspace import Workspace


@step("Load files", retry=True)
def load_sources(sources: Sequence[str], workspace: Workspace, settings: Settings) -> list[Load]:
    return read_sources(sources, read_ledger(workspace.ledger), settings)


@step("Validate")
def validate(loads: list[Load], workspace: Workspace, settings: Settings) -> list[Load]:
    return validate_loads(loads, read_ledger(workspace.ledger), settings)


@step("Store loads")
def store_loads(loads: list[Load], workspace: Workspace, settings: Settings) -> list[str]:
    """Stores validated loads, all or none, and returns the ids of those that are new."""
    return _store(loads, workspace, settings)[1]


@step("Update ledger")
def update_ledger(loads: list[Load], workspace: Workspace, settings: Settings) -> History:
    history = _history(_store(loads, workspace, settings)[0], workspace)
    log_history(history)
    return history


def history_with(loads: list[Load], workspace: Workspace, settings: Settings) -> History:
    """The history that validated loads would make. Nothing is stored."""
    return _history(post_loads(read_ledger(workspace.ledger), loads, settings).ledger, workspace)


@step("Split into arrivals")
def split_arrivals(
    loads: list[Load], last: int, workspace: Workspace, settings: Settings
) -> list[list[Load]]:
    """The loads as they would have stood `last` periods ago, and after each period since.

    A replay that was interrupted, or is repeated, goes on from the last arrival that is stored.
    """
    whole = post_loads(Ledger(), loads, settings).ledger
    frequency, (first, final) = whole.frequency, whole.closed
    if not 0 <= last <= (most := int(frequency.distance(first, final))):
        raise SettingsError(
            f"--last must be from 0 to {most}: the sales have no more complete {frequency.noun}s."
        )
    ends = [period_end(frequency.shift(final, -back), frequency) for back in range(last, 0, -1)]
    arrivals = [[load.until(end) for load in loads if load.first <= end] for end in ends] + [loads]
    ledger = read_ledger(workspace.ledger)
    if not ledger.standing or ledger.closed[1] <= frequency.shift(final, -last):
        return arrivals
    stored = {entry.fingerprint for entry in ledger.standing}
    done = int(frequency.distance(frequency.shift(final, -last), ledger.closed[1]))
    if done > last or any(
        load.fingerprint not in stored for arrival in arrivals[: done + 1] for load in arrival
    ):
        raise SettingsError(
            f"{workspace.root} holds sales to {frequency.label(ledger.closed[1])}, which a replay from "
            f"{frequency.label(frequency.shift(final, -last))} must not see. Replay into a new --workspace."
        )
    return arrivals[done:]


def _store(loads: list[Load], workspace: Workspace, settings: Settings) -> tuple[Ledger, list[str]]:
    draft = post_loads(read_ledger(workspace.ledger), loads, settings)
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
    return draft.ledger, [posting.entry.id for posting in draft.postings]


def _history(ledger: Ledger, workspace: Workspace) -> History:
    if not ledger.standing or ledger.sales.empty:
        raise SettingsError(f"{workspace.root} holds no sales yet. Give a file: `previsa run sales.csv`.")
    current = workspace.current()
    return history_of(ledger, len(current.table("loads")) if current else 0)
