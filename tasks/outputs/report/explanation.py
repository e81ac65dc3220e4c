"""One plain sentence for each series on why it got its forecast."""

from collections.abc import Sequence

import pandas as pd

from previsa.console import counted
from previsa.models.overrides.launch_list import LAUNCH
from previsa.models.overrides.launches import ESTABLISHED, LAPSED, LATE, PLANNED, SELLING
from previsa.models.tournament.hypotheses import HYPOTHESES
from previsa.tasks.outputs.report.figures import Figures
from previsa.tasks.outputs.report.levels import reconciliation
from previsa.tasks.outputs.report.wording import as_shown, day_name, end_name, units

DEMAND = {
    "smooth": "sells steadily",
    "erratic": "sells often, in amounts that vary a lot",
    "intermittent": "sells only now and then",
    "lumpy": "sells only now and then, in amounts that vary a lot",
    "short": "has too little history to show a pattern",
    "dead": "has stopped selling, or never started",
}
SUPPOSING = {
    LAUNCH: "follows the planners’ launch plan",
    "Decline": "takes its fall to go on towards zero",
    "GroupProfile": "follows the season and launch curve of older products like it",
    "RepeatedPeak": "repeats a peak that has been seen in one year only",
    "Return": "takes it to be on sale again",
    "Zero": "allows for its not being on sale",
}
_REASONS_NAMED = 2


def explain(figures: Figures, leaderboard: pd.DataFrame) -> list[str]:
    """In the order of the rows. `leaderboard` has each series' heaviest model first."""
    series, noun = figures.series, figures.frequency.noun
    classes = leaderboard["unique_id"].map(series.set_index("unique_id")["demand_class"])
    # Zero is a dead series' model, and any other's hypothesis.
    supposed = leaderboard["model"].isin(HYPOTHESES) & leaderboard["mae"].isna()
    supposed &= (leaderboard["model"] != "Zero") | (classes != "dead")
    planned = leaderboard["model"] == LAUNCH
    models, hypotheses = leaderboard[~supposed & ~planned], _hypotheses(leaderboard[supposed | planned])
    launches = _launches(figures)
    counts = {"blended": models[models["weight"] > 0], "tried": models}
    leaders = models.drop_duplicates("unique_id").set_index("unique_id")
    leaders = leaders.assign(**{name: rows["unique_id"].value_counts() for name, rows in counts.items()})
    touched = figures.forecasts[figures.forecasts["reason"] != ""]
    # A new product's forecasts give its plan as their reason, though nobody changed them.
    touched = touched[~touched["unique_id"].isin(launches) | (touched["forecast"] != touched["statistical"])]
    reasons = touched.groupby("unique_id")["reason"].agg(list).to_dict()
    facts = series[["unique_id", "demand_class", "level_correction"]].assign(
        silent=figures.excerpt.measure("silent_periods")[figures.excerpt.rows],
        is_moved=as_shown(series["level_correction"].to_numpy(float)) != 0,
    )
    sentences = []
    for (name, demand, correction, silent, is_moved), leader in zip(
        facts.itertuples(index=False), leaders.reindex(series["unique_id"]).to_dict("records"), strict=True
    ):
        state = f"has sold nothing for {counted(int(silent), noun)}" if silent > 0 else DEMAND[demand]
        state = launches.get(name, state)
        clauses = [*hypotheses.get(name, [])]
        if leader["weight"] > 0:
            part = "the rest" if clauses else "its forecast"
            clauses.append(_recipe(leader, demand, part) + _occasion(leader, figures))
        if is_moved:
            moved = "raised" if correction > 0 else "lowered"
            clauses.append(f"its level was {moved} by {units(abs(correction))} to make up for a recent bias")
        if name in reasons:
            clauses.append(_by_planners(reasons[name], noun))
        sentences.append(f"It {state}, and {'; '.join(clauses)}." if clauses else f"It {state}.")
    return sentences + _of_groups(figures)


def _launches(figures: Figures) -> dict[str, str]:
    """How each new product stands, until it is established."""
    launches, states = figures.excerpt.table("launches", ["launch", "like", "share", "status", "level"]), {}
    for launch in launches[launches["status"] != ESTABLISHED].itertuples():
        day = day_name(launch.launch)
        pace = f", at {launch.level:.0%} of that plan" if pd.notna(launch.level) else ""
        stands = {
            PLANNED: f"goes on sale on {day}",
            SELLING: f"has been on sale since {day}{pace}",
            LATE: f"was due on {day} but has not sold, so is taken to start now",
            LAPSED: f"was due on {day} but has not sold in half a year, so is forecast at zero",
        }[launch.status]
        states[launch.unique_id] = (
            f"is a new product, planned as {launch.share:.0%} of {launch.like}, that {stands}"
        )
    return states


def _hypotheses(claims: pd.DataFrame) -> dict[str, list[str]]:
    clauses: dict[str, list[str]] = {}
    for name, model, weight in claims[["unique_id", "model", "weight"]].itertuples(index=False):
        share = "all" if weight > 0.995 else "under 1%" if weight < 0.005 else f"{weight:.0%}"
        clauses.setdefault(name, []).append(
            f"{share} of its forecast {SUPPOSING.get(model, f'follows {model}')}"
        )
    return clauses


def _of_groups(figures: Figures) -> list[str]:
    reconciled, groups = reconciliation(figures), figures.groups
    overrides = figures.run.table("overrides", ["unique_id", "ds", "reason"])
    overrides = overrides[overrides["unique_id"].isin(groups.table["unique_id"])]
    reasons = overrides[overrides["ds"].isin(figures.future)].groupby("unique_id")["reason"].agg(list)
    parts = "reconciled forecasts" if reconciled else "means"
    how = (
        f" (method {reconciled['method']})"
        if reconciled
        else ", since a sum of their forecasts can be far too low"
    )
    return [
        f"It is the sum of the {parts} of its {size:,} series{how}"
        + (f"; {_by_planners(reasons[name], figures.frequency.noun)}." if name in reasons else ".")
        for name, size in zip(groups.table["unique_id"], groups.sizes, strict=True)
    ]


def _recipe(leader: dict, demand: str, part: str) -> str:
    model, blended, tried = leader["model"], leader["blended"], leader["tried"]
    if leader["status"] == "fallback":
        return f"no model could be fitted, so {part} is the mean of its latest sales"
    if blended > 1:
        return (
            f"{part} blends {blended:.0f} models, led by {model} ({leader['weight']:.0%}) and weighted by "
            "their record on this and similar series"
        )
    if tried > 1 and demand not in ("short", "dead"):
        return f"{part} comes from {model}, which came first of the {tried:.0f} models tried"
    return f"{part} comes from the {model} model alone"


def _occasion(leader: dict, figures: Figures) -> str:
    if leader["selection"] == "refit":
        return f"; that choice has stood since {end_name(leader['chosen'], figures.frequency)}"
    return {
        "first run": "",
        "new series": "",
        "bias alarm": "; an alarm reopened that choice",
    }.get(leader["reason"], f"; that choice was made afresh ({leader['reason']})")


def _by_planners(reasons: Sequence[str], noun: str) -> str:
    distinct = list(dict.fromkeys(reason or "override" for reason in reasons))
    named = ", ".join(f"“{reason}”" for reason in distinct[:_REASONS_NAMED])
    more = " and more" if len(distinct) > _REASONS_NAMED else ""
    return f"planners’ input then set {counted(len(reasons), noun)} ({named}{more})"
