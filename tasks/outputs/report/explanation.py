"""One plain sentence for each series on why it got its forecast."""

from collections.abc import Sequence

import pandas as pd

from previsa.console import counted
from previsa.tasks.outputs.report.figures import Figures
from previsa.tasks.outputs.report.wording import end_name, units

DEMAND = {
    "smooth": "sells steadily",
    "erratic": "sells often, in amounts that vary a lot",
    "intermittent": "sells only now and then",
    "lumpy": "sells only now and then, in amounts that vary a lot",
    "short": "has too little history to show a pattern",
    "dead": "has stopped selling, or never started",
}
_REASONS_NAMED = 2


def explain(figures: Figures, leaderboard: pd.DataFrame) -> list[str]:
    """In the order of the rows. `leaderboard` has each series' heaviest model first."""
    used = leaderboard[leaderboard["weight"] > 0]
    leaders = used.drop_duplicates("unique_id").set_index("unique_id")
    blended, tried = (rows["unique_id"].value_counts() for rows in (used, leaderboard))
    leaders = leaders.assign(blended=blended, tried=tried).reindex(figures.series["unique_id"])
    touched = figures.forecasts[figures.forecasts["reason"] != ""]
    reasons = touched.groupby("unique_id")["reason"].agg(list).to_dict()
    facts = figures.series[["unique_id", "demand_class", "level_correction"]].itertuples(index=False)
    sentences = []
    for (name, demand, correction), leader in zip(facts, leaders.to_dict("records"), strict=True):
        clauses = [f"It {DEMAND[demand]}, and {_recipe(leader, demand)}{_occasion(leader, figures)}"]
        if units(abs(correction)) != "0":
            moved = "raised" if correction > 0 else "lowered"
            clauses.append(f"its level was {moved} by {units(abs(correction))} to make up for a recent bias")
        if name in reasons:
            clauses.append(_by_planners(reasons[name], figures.frequency.noun))
        sentences.append("; ".join(clauses) + ".")
    sizes = figures.members["group"].value_counts()[figures.ids[figures.count :]]
    return sentences + [f"It is the sum of the forecasts of its {size:,} series." for size in sizes]


def _recipe(leader: dict, demand: str) -> str:
    model, blended, tried = leader["model"], leader["blended"], leader["tried"]
    if leader["status"] == "fallback":
        return "no model could be fitted, so its forecast is the mean of its latest sales"
    if blended > 1:
        return (
            f"its forecast blends {blended} models, led by {model} ({leader['weight']:.0%}) and weighted by "
            "their record on this and similar series"
        )
    if tried > 1 and demand not in ("short", "dead"):
        return f"its forecast comes from {model}, which came first of the {tried} models tried"
    return f"its forecast comes from the {model} model alone"


def _occasion(leader: dict, figures: Figures) -> str:
    if leader["selection"] == "refit":
        return f"; that choice has stood since {end_name(leader['chosen'], figures.frequency)}"
    return {
        "first run": "",
        "new series": "",
        "bias alarm": "; an alarm reopened that choice",
    }.get(leader["reason"], f"; that choice was made afresh ({leader['reason']})")


def _by_planners(reasons: Sequence[str], noun: str) -> str:
    distinct = list(dict.fromkeys(reasons))
    named = ", ".join(f"“{reason}”" for reason in distinct[:_REASONS_NAMED])
    more = " and more" if len(distinct) > _REASONS_NAMED else ""
    return f"planners’ input then set {counted(len(reasons), noun)} ({named}{more})"
