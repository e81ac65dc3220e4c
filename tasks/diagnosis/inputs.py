"""Checks the settings, and reads the files and sources that they name as the next run would."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from inspect import unwrap

from previsa.console import counted
from previsa.models.tournament.lineup import line_up
from previsa.settings import Settings
from previsa.tasks.diagnosis.doubt import Doubt
from previsa.tasks.diagnosis.integrity import existing_workspace
from previsa.tasks.execution.prefect_profile import adopt_profile
from previsa.tasks.serving.schedule import next_tick
from previsa.tasks.storage.ledger import Ledger, read_ledger


def check_settings(settings: Settings) -> Iterator[str]:
    adopt_profile(settings)  # before the schedule imports Prefect
    line_up(settings)
    tick = next_tick(settings, datetime.now(UTC))
    yield f"Valid. The next tick of the schedule is {tick:%Y-%m-%d %H:%M %Z}."


def check_sources(sources: Sequence[str], settings: Settings) -> Iterator[str]:
    from previsa.tasks.ledger import build_history
    from previsa.tasks.override import inherit, read_plans
    from previsa.tasks.read import load_sources
    from previsa.tasks.reconcile import assign_groups
    from previsa.tasks.validate import validate

    workspace, sources = existing_workspace(settings), [*sources, *settings.pull]
    ledger = read_ledger(workspace.ledger) if workspace else Ledger()
    if not (sources or ledger.standing):
        yield Doubt("There are no sales to try yet. Name a file: `previsa check sales.csv`.")
        return
    # The steps' own functions, without Prefect, and without the step that stores.
    loads = unwrap(load_sources)(sources, ledger, settings)
    draft = unwrap(validate)(loads, ledger, settings, settings.driver_file)
    previous = workspace.current() if workspace else None
    history = unwrap(build_history)(draft, previous, settings)
    plans = unwrap(read_plans)(history, previous, settings)
    unwrap(assign_groups)(history, unwrap(inherit)(history, plans), plans, settings)
    panel, new = history.panel, counted(len(draft.postings) + len(draft.driver_postings), "new load")
    yield f"{len(panel.ids):,} series to {panel.frequency.label(panel.origin)}, with {new}."
    yield from map(Doubt, history.output.warnings)
