"""The summary of a run in Prefect's UI."""

from collections.abc import Iterable

import pandas as pd
from prefect.artifacts import create_image_artifact, create_link_artifact, create_markdown_artifact

from previsa.console import counted
from previsa.escaping import escape_markdown
from previsa.models.evaluation.track_record import accuracy_by_period
from previsa.models.panel.long_table import LongTable
from previsa.redaction import redact
from previsa.tasks.execution.flow_runs import name_flow_run
from previsa.tasks.outputs.artifact_chart import sum_of_means, total_chart
from previsa.tasks.outputs.changes import Change
from previsa.tasks.outputs.summary import alarms_of
from previsa.tasks.storage.record import StoredRecord
from previsa.tasks.storage.runs import Run

_ROWS = 20
_CELL_LENGTH = 200


def create_artifacts(run: Run, mlflow_link: str | None) -> None:
    """Keys begin with the project's name, so that Prefect keeps each as a history across runs."""
    project, accuracy = run.manifest["settings"]["project"], StoredRecord(run).freshest()
    name_flow_run(run.label)
    if mlflow_link:
        create_link_artifact(mlflow_link, "Open this run in MLflow", f"{project}-mlflow", "The MLflow run")
    create_image_artifact(total_chart(run, accuracy), f"{project}-chart", "Total sales and forecasts")
    pages = {
        "models": _models(run),
        "accuracy": _accuracy(run, accuracy),
        "validation": _validation(run),
        "alarms": _alarms(run),
        "summary": _summary(run),
    }
    for name, (headline, body) in pages.items():
        create_markdown_artifact(body, f"{project}-{name}", headline)


def create_approval_artifact(project: str, changes: list[Change]) -> None:
    parts = ["Resume this flow run to publish it, or cancel it. Until then the earlier results stand."]
    for change in changes:
        moved = change.largest_first()
        shown = moved.map("{:,.1f}".format).rename(columns=str.capitalize).reset_index(names="Series")
        parts += [f"## {escape_markdown(str(change))}", _table(shown) if len(moved) else "No series moved."]
    create_markdown_artifact("\n\n".join(parts), f"{project}-approval", "What changed, largest first")


def _summary(run: Run) -> tuple[str, str]:
    metrics, warnings = run.manifest["metrics"], run.manifest["warnings"]
    total = sum_of_means(run.long_table("forecasts")).sum()
    lines = [
        f"Run {run.id}, from sales up to {run.frequency.label(run.origin)}",
        counted(metrics["forecasts"], "forecast"),
        f"{total:,.0f} units over the horizon, as the sum of the means",
        *([f"Worth {metrics['forecast_value']:,.0f}"] if "forecast_value" in metrics else []),
        f"A new tournament for {counted(metrics['tournaments'], 'series', 'series')}",
        f"Report: {run.path / 'report.html'}",
        *(f"Warning: {warning}" for warning in warnings[:_ROWS]),
    ]
    headline = f"{counted(metrics['series'], 'series', 'series')}, {counted(len(warnings), 'warning')}"
    return headline, "\n".join(f"- {escape_markdown(redact(line))}" for line in lines)


def _alarms(run: Run) -> tuple[str, str]:
    alarms = alarms_of(run)
    if alarms.empty:
        return "No alarms", "No forecast was found to be biased in this run."
    shown = {
        "Series": alarms["unique_id"],
        "Forecast was": alarms["direction"].map({"under": "too low", "over": "too high"}),
        "Units at stake": alarms["units_at_stake"].map("{:,.1f}".format),
        "Since": alarms["since"].map(run.frequency.label),
        "Signal": alarms["signal"],
    }
    return f"{counted(len(alarms), 'alarm')}, most units first", _table(pd.DataFrame(shown))


def _validation(run: Run) -> tuple[str, str]:
    checks = run.table("validation")
    found = checks.loc[checks["count"] > 0, ["source", "summary", "examples"]].rename(columns=str.capitalize)
    sources = escape_markdown(", ".join(checks["source"].unique()[:_ROWS]))
    body = f"Checked: {sources}\n\n{_table(found) if len(found) else 'Nothing to report.'}"
    return f"{counted(len(checks) - len(found), 'check')} passed, {counted(len(found), 'warning')}", body


def _accuracy(run: Run, accuracy: LongTable) -> tuple[str, str]:
    history = accuracy_by_period(accuracy).iloc[::-1]
    if history.empty:
        return "No accuracy yet", "It is measured when the sales of a forecast period arrive."
    shown = {
        "Period": history["ds"].map(run.frequency.label),
        "WAPE": history["wape"].map("{:.1%}".format),
        "Seasonal naive": history["wape_seasonal_naive"].map("{:.1%}".format),
        "Sold minus forecast": history["bias"].map("{:+.1%}".format),
        "Inside the 80% interval": history["coverage_80"].map("{:.0%}".format),
        "Inside the 95% interval": history["coverage_95"].map("{:.0%}".format),
    }
    table = pd.DataFrame(shown)
    return f"WAPE {table['WAPE'].iloc[0]} in {table['Period'].iloc[0]}", _table(table)


def _models(run: Run) -> tuple[str, str]:
    chunks = (chunk[chunk["weight"] > 0] for chunk in run.long_table("leaderboard", ["model", "weight"]))
    sums = (chunk.groupby("model", observed=True)["weight"].agg(["sum", "size"]) for chunk in chunks)
    weights = pd.concat(sums).groupby("model", observed=True).sum()
    shares = (weights["sum"] / weights["sum"].sum()).sort_values(ascending=False)
    shown = {"Share of the weight": shares.map("{:.1%}".format), "Series": weights["size"][shares.index]}
    return f"{counted(len(shares), 'model')} in use", _table(pd.DataFrame(shown).reset_index(names="Model"))


def _table(table: pd.DataFrame) -> str:
    def row(cells: Iterable[object]) -> str:
        texts = (redact(str(cell)) for cell in cells)
        return f"| {' | '.join(escape_markdown(text[:_CELL_LENGTH]) for text in texts)} |"

    lines = [row(table.columns), "| --- " * table.shape[1] + "|"]
    lines += [row(cells) for _, cells in table.head(_ROWS).astype("string").fillna("").iterrows()]
    return "\n".join(lines) + (f"\n\nAnd {len(table) - _ROWS:,} more." if len(table) > _ROWS else "")
