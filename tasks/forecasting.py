"""The step that holds the tournament, or refits the kept recipes."""

from collections.abc import Collection

from previsa.console import log
from previsa.models.batches import BatchRunner
from previsa.models.panel import Panel
from previsa.models.tournament import Tournament, hold_tournament
from previsa.settings import Settings
from previsa.tasks.monitoring import Monitoring
from previsa.tasks.runs import Run
from previsa.tasks.step import step


@step("Tournament")
def forecast(
    panel: Panel,
    monitoring: Monitoring,
    previous: Run | None,
    settings: Settings,
    run_batches: BatchRunner,
    afresh: Collection[str] = (),
) -> Tournament:
    kept = previous.state("tournament") if previous else None
    alarmed = monitoring.review.alarmed if settings.repair else {}
    if settings.preset == "grid":
        log.info("The grid search fits some 2,000 models to a series, which takes minutes for each.")
    tournament = hold_tournament(panel, settings, run_batches, kept=kept, alarmed=alarmed, afresh=afresh)
    selections = tournament.leaderboard.drop_duplicates("unique_id")["selection"]
    contested = int((selections == "tournament").sum())
    log.info("Models: a tournament for %s series, a refit for %s", contested, len(selections) - contested)
    return tournament
