"""The step that holds the tournament, or refits the kept recipes."""

from collections.abc import Collection

from previsa.console import log
from previsa.models.panel.batches import BatchRunner
from previsa.models.tournament import Tournament, hold_tournament
from previsa.settings import Settings
from previsa.tasks.execution.step import step
from previsa.tasks.monitor import Monitoring
from previsa.tasks.storage.history import History
from previsa.tasks.storage.output import Output, prefixed
from previsa.tasks.storage.runs import Run


@step("Tournament")
def forecast(
    planned: History,
    monitoring: Monitoring,
    previous: Run | None,
    settings: Settings,
    run_batches: BatchRunner,
    afresh: Collection[str] = (),
) -> tuple[Tournament, Output]:
    kept = previous.state("tournament") if previous else None
    alarmed = monitoring.review.alarmed if settings.repair else {}
    if settings.preset == "grid":
        log.info("The grid search fits some 2,000 models to a series, which takes minutes for each.")
    tournament = hold_tournament(
        planned.panel, settings, run_batches, kept=kept, alarmed=alarmed, afresh=afresh
    )
    selections = tournament.leaderboard.drop_duplicates("unique_id")["selection"]
    contested = int((selections == "tournament").sum())
    log.info("Models: a tournament for %s series, a refit for %s", contested, len(selections) - contested)
    series = tournament.series.merge(planned.attributes, "left", "unique_id", suffixes=("", "_attribute"))
    return tournament, Output(
        tables={"leaderboard": tournament.leaderboard, "series": series, **tournament.tables},
        state=prefixed("tournament", tournament.state),
        metrics={"series": len(series), "tournaments": contested},
        warnings=tournament.warnings,
    )
