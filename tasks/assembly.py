"""Gathers what the steps made into the tables of one run."""

from dataclasses import replace

from previsa.models import track_record
from previsa.models.tournament import Tournament
from previsa.tasks.history import History
from previsa.tasks.monitoring import Monitoring
from previsa.tasks.step import Output


def assemble(history: History, monitoring: Monitoring, tournament: Tournament, decided: Output) -> Output:
    forecasts = decided.tables["forecasts"]
    series = tournament.series.merge(history.attributes, "left", "unique_id", suffixes=("", "_attribute"))
    issued = track_record.issue(monitoring.issued, forecasts, tournament.scale, history.panel)
    contested = tournament.leaderboard.query("selection == 'tournament'")["unique_id"].nunique()
    modelled = Output(
        tables={"leaderboard": tournament.leaderboard, "series": series, **tournament.tables},
        state={"record.issued": issued}
        | {f"tournament.{name}": kept for name, kept in tournament.state.items()},
        metrics={
            "series": len(series),
            "forecasts": len(forecasts),
            "forecast_total": float(forecasts["forecast"].sum()),
            "tournaments": contested,
        },
        warnings=tournament.warnings,
    )
    output = history.output | monitoring.output | modelled | decided
    return replace(output, tables={name: history.with_keys(table) for name, table in output.tables.items()})
