"""Renders the report: one HTML file that holds its own styles, scripts and data."""

import base64
import hashlib
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from previsa.console import counted
from previsa.models.evaluation.track_record import summarise
from previsa.tasks.outputs.report import details, effects, levels, scores, wording
from previsa.tasks.outputs.report.catalogue import silent_series
from previsa.tasks.outputs.report.explanation import DEMAND
from previsa.tasks.outputs.report.figures import Figures
from previsa.tasks.outputs.report.listings import listings
from previsa.tasks.outputs.report.overview import Attention, LatestSales, Outlook, Revision
from previsa.tasks.storage.runs import Run

STYLES = ["uPlot.min.css", "report.css"]
SCRIPTS = [
    "uPlot.iife.min.js",
    "format.js",
    "charts.js",
    "table.js",
    "series.js",
    "forecast.js",
    "orders.js",
    "totals.js",
    "report.js",
]
_LEADERBOARD = [
    "model",
    "status",
    "failure",
    "weight",
    "mae",
    "rmse",
    "wape",
    "bias",
    "selection",
    "reason",
    "chosen",
]


def write_page(run: Run, target: Path) -> None:
    figures = Figures.of(run)
    script = f"/* uPlot\n{_asset('uPlot.LICENSE')}*/\n" + "\n".join(map(_asset, SCRIPTS))
    page = (
        _environment(figures)
        .get_template("report.html")
        .stream(
            **_content(figures),
            style=Markup("\n".join(map(_asset, STYLES))),
            script=Markup(script),
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        )
    )
    page.dump(str(target), encoding="utf-8")


def _asset(name: str) -> str:
    return files(__package__).joinpath("assets", name).read_text(encoding="utf-8")


def _environment(figures: Figures) -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__, "assets"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.tests["known"] = lambda value: bool(np.isfinite(value))
    environment.filters |= {
        "units": wording.units,
        "percent": wording.percent,
        "more_or_less": wording.more_or_less,
        "counted": counted,
        "period": lambda start: wording.period_name(start, figures.frequency),
        "period_end": lambda start: wording.end_name(start, figures.frequency),
        "during": lambda start: wording.during(start, figures.frequency),
        "span": lambda periods: wording.span_name(periods, figures.frequency),
    }
    return environment


def _content(figures: Figures) -> dict[str, Any]:
    run, revision, latest = figures.run, Revision.of(figures), scores.Scores.latest(figures)
    excerpt, found = figures.excerpt, effects.read_effects(figures)
    leaderboard = excerpt.table("leaderboard", _LEADERBOARD).sort_values(
        "weight", ascending=False, kind="stable"
    )
    projected = excerpt.table("projected_stock", ["ds", *details.PROJECTED])
    return {
        "figures": figures,
        "excerpt": excerpt,
        "manifest": run.manifest,
        "noun": figures.frequency.noun,
        "outlook": Outlook.of(figures),
        "revision": revision,
        "sold": LatestSales.of(figures),
        "attention": Attention.of(figures),
        "alarms": figures.alarms[figures.alarms["is_new"]].to_dict("records"),
        "silent": len(silent_series(excerpt)),
        "reconciled": levels.reconciliation(figures),
        "by_level": levels.by_level(figures),
        "effects": list(effects.overall_effects(found)),
        "lost": effects.lost_demand(figures),
        "score": latest.measure()
        | {"periods": int(np.logical_or.accumulate(latest.scored).sum()), "is_backtest": latest.is_backtest},
        "coverage": summarise(figures.freshest[figures.freshest["ds"].isin(figures.past[latest.scored])]),
        "by_abc": scores.by_abc(figures, latest),
        "by_step": scores.by_step(figures),
        "value_added": run.table("value_added").query("scope == 'overridden'").set_index("stage"),
        "checked": _checked(run.table("validation")),
        "outliers": excerpt.table("outliers", []),
        "models": _models(leaderboard),
        "contested": leaderboard.query("selection == 'tournament'")["unique_id"].nunique(),
        "classes": _demand_classes(figures),
        "policies": _policies(run),
        "data": listings(figures, leaderboard, revision, latest, details.projected_periods(projected)),
        "packs": details.pack_details(figures, leaderboard, found, projected),
    }


def _checked(validation: pd.DataFrame) -> dict[str, Any]:
    sources = validation["source"].unique().tolist()
    return {"sources": sources, "checks": len(validation), "passed": int((validation["count"] == 0).sum())}


def _models(leaderboard: pd.DataFrame) -> list[dict[str, Any]]:
    by_model = leaderboard.assign(
        led=~leaderboard["unique_id"].duplicated(), failed=leaderboard["status"].isin(["failed", "exploded"])
    ).groupby("model", as_index=False)
    table = by_model[["weight", "led", "failed"]].sum().query("weight > 0 or failed > 0")
    table["weight"] /= leaderboard["unique_id"].nunique()
    return table.sort_values("weight", ascending=False, kind="stable").to_dict("records")


def _demand_classes(figures: Figures) -> list[dict[str, Any]]:
    volume, classes = figures.mean[: figures.count].sum(axis=1), figures.series["demand_class"]
    return [
        {"name": name, "meaning": meaning, "series": int(rows.sum()), "units": volume[rows].sum()}
        for name, meaning in DEMAND.items()
        if (rows := (classes == name).to_numpy()).any()
    ]


def _policies(run: Run) -> dict[str, dict[str, float]]:
    totals = run.table("simulation", ["policy", "demand", "served", "mean_stock"]).groupby("policy").sum()
    return totals.assign(fill_rate=totals["served"] / totals["demand"]).to_dict("index")
