"""The step that reads sales exports into loads."""

from collections.abc import Sequence

from previsa.errors import SettingsError
from previsa.models.panel.periods import period_end
from previsa.settings import Settings
from previsa.tasks.execution.step import step
from previsa.tasks.reading import Load
from previsa.tasks.reading.exports import read_sources
from previsa.tasks.storage.ledger import Ledger
from previsa.tasks.storage.ledger.posting import post_loads


@step("Load files", retry=True)
def load_sources(sources: Sequence[str], ledger: Ledger, settings: Settings) -> list[Load]:
    return read_sources(sources, ledger.habits, settings)


@step("Split into arrivals")
def split_arrivals(loads: list[Load], last: int, ledger: Ledger, settings: Settings) -> list[list[Load]]:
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
    if not ledger.standing or ledger.closed[1] <= frequency.shift(final, -last):
        return arrivals
    stored = {entry.fingerprint for entry in ledger.standing}
    done = int(frequency.distance(frequency.shift(final, -last), ledger.closed[1]))
    if done > last or any(
        load.fingerprint not in stored for arrival in arrivals[: done + 1] for load in arrival
    ):
        raise SettingsError(
            f"{settings.workspace} holds sales to {frequency.label(ledger.closed[1])}, which a replay from "
            f"{frequency.label(frequency.shift(final, -last))} must not see. Replay into a new --workspace."
        )
    return arrivals[done:]
