"""The step that forecasts new products from what they are like."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from previsa.console import log
from previsa.models.overrides.launch_list import in_force
from previsa.models.overrides.launches import LAPSED, LATE, PLANNED, forecast_launches
from previsa.models.panel import Panel
from previsa.models.tournament import Tournament
from previsa.tasks.execution.step import step
from previsa.tasks.planning.new_products import describe, find_likes
from previsa.tasks.planning.plans import Plans
from previsa.tasks.planning.review import some_names
from previsa.tasks.storage.history import History
from previsa.tasks.storage.output import Output

COLUMNS = ["unique_id", "launch", "like", "share", "status", "weight", "level", "reason", "source"]


@step("Launch new products")
def launch(
    planned: History, tournament: Tournament, further: dict[int, Tournament], modelled: Output, plans: Plans
) -> tuple[Tournament, dict[int, Tournament], Output]:
    """The tournaments, and the output of the published one, with the new products' forecasts in them."""
    panel, launches = planned.panel, in_force(plans.launches)
    likes, _ = find_likes(panel, plans) if len(launches) else ({}, {})
    if not likes:
        return tournament, further, modelled
    launches = launches[launches["unique_id"].isin(likes)]
    launches = launches.assign(like=[likes[name].name for name in launches["unique_id"]])
    further = {steps: forecast_launches(panel, one, launches, likes)[0] for steps, one in further.items()}
    tournament, table = forecast_launches(panel, tournament, launches, likes)
    table = table.assign(reason=describe(table))[COLUMNS].sort_values("unique_id", ignore_index=True)
    reasons = table[table["weight"] > 0].set_index("unique_id")["reason"]
    forecasts = tournament.forecasts.assign(reason=lambda rows: rows["unique_id"].map(reasons).fillna(""))
    log.info("New products: %s forecast from what they are like", f"{len(reasons):,}")
    series = modelled.tables["series"].assign(**dict(tournament.series.items()))
    tables = {"leaderboard": tournament.leaderboard, "series": series, "launches": table}
    output = Output(tables, warnings=list(_warnings(table, panel, tournament)))
    return replace(tournament, forecasts=forecasts), further, modelled | output


def _warnings(table: pd.DataFrame, panel: Panel, tournament: Tournament) -> Iterator[str]:
    ids, status = table["unique_id"], table["status"]
    rows = pd.Index(panel.ids).get_indexer(ids)
    in_sight = table["launch"] < panel.future(tournament.distribution.steps)[-1]
    nothing = ~np.any(tournament.point[rows] > 0, axis=1)
    for concerned, what, advice in (
        (
            status == LATE,
            "Past their launch with no sales, and taken to start now",
            "Move the launch date, or check the name if they have sold.",
        ),
        (
            status == LAPSED,
            "Half a year past their launch with no sales, and forecast at zero",
            "Move the launch date, or remove the row.",
        ),
        (
            (status == PLANNED) & (panel.values[rows, -1] > 0),
            f"Forecast at zero until their launch, but sold in {panel.frequency.label(panel.origin)}",
            "Move the launch date if they are on sale.",
        ),
        (
            status.isin([PLANNED, LATE]) & in_sight & nothing,
            "New products are forecast at zero, as is what they are like",
            "Name another like, unless it is out of season.",
        ),
    ):
        if concerned.any():
            yield f"{what}: {some_names(ids[concerned])}. {advice}"
