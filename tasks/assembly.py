"""Gathers what the steps made into the tables of one run."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from previsa.models import track_record
from previsa.models.monitoring.review import remember
from previsa.models.tournament import Tournament
from previsa.tasks.history import History
from previsa.tasks.monitoring import Monitoring
from previsa.tasks.step import Output


def assemble(history: History, monitoring: Monitoring, tournament: Tournament, decided: Output) -> Output:
    """`history` is what was forecast: the sales, with what successors inherit."""
    panel, forecasts = history.panel, decided.tables["forecasts"]
    series = tournament.series.merge(history.attributes, "left", "unique_id", suffixes=("", "_attribute"))
    # A successor is watched on its own sales, so against its own part of its family's forecast.
    own = replace(tournament, forecasts=forecasts.assign(forecast=forecasts["statistical"]))
    watched = remember(monitoring.review, own, forecasts["forecast"].to_numpy(), panel, monitoring.members)
    issued = track_record.issue(monitoring.issued, forecasts, panel)
    one_step = tournament.backtest.loc[tournament.backtest["step"] == 1, ["unique_id", "ds", "y", "forecast"]]
    record = {"issued": issued, "backtest": one_step}
    modelled = Output(
        tables={"leaderboard": tournament.leaderboard, "series": series, **tournament.tables},
        state=_named("record", record) | _named("monitor", watched) | _named("tournament", tournament.state),
        metrics={
            "series": len(series),
            "forecasts": len(forecasts),
            "forecast_total": float(forecasts["forecast"].sum()),
            "tournaments": tournament.leaderboard.query("selection == 'tournament'")["unique_id"].nunique(),
        },
        warnings=tournament.warnings,
    )
    output = history.output | monitoring.output | modelled | decided
    return replace(output, tables={name: history.with_keys(table) for name, table in output.tables.items()})


def _named(prefix: str, state: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    return {f"{prefix}.{name}": frame for name, frame in state.items()}
