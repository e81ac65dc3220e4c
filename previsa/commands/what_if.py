"""Show what another plan would sell beside the current one. Nothing is stored or published."""

import argparse
import sys
from typing import TYPE_CHECKING

from previsa.commands import add_settings, given_settings, settings_from
from previsa.console import counted, log
from previsa.errors import SettingsError

if TYPE_CHECKING:
    import pandas as pd

_SERIES_SHOWN = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--csv", action="store_true", help="Print every series and period, as CSV.")
    add_settings(parser, "driver_file", "replace", "decimal", "date_order", "encoding", "jobs", "workspace")


def execute(arguments: argparse.Namespace) -> None:
    if "driver_file" not in given_settings(arguments):
        raise SettingsError("Give the plan to try: `previsa what-if --driver-file plan.csv`.")
    from previsa.escaping import escape_formulas
    from previsa.flows.what_if import try_plan
    from previsa.tasks.storage.workspace import Workspace

    settings = settings_from(arguments)
    workspace = Workspace.open(settings.workspace)
    if (run := workspace.current()) is None:
        raise SettingsError(
            f"{workspace.root} has no run yet to set a plan beside. Start with `previsa run`."
        )
    planned, warnings = try_plan(workspace, run, settings)
    for warning in warnings:
        log.warning("%s", warning)
    columns = ["unique_id", "ds", "forecast", "mean"]
    both = run.table("forecasts", columns).merge(
        planned[columns], on=columns[:2], suffixes=("", "_what_if"), validate="one_to_one"
    )
    if arguments.csv:
        sys.stdout.buffer.write(escape_formulas(both).to_csv(index=False, lineterminator="\n").encode())
        return
    print(f"Expected sales under the plan of run {run.label}, and under the one that was given.\n")
    print(_describe(both.assign(period=both["ds"].map(run.frequency.label)), run.frequency.noun))
    if not settings.replace:
        print("Planned values from files of other names hold unless it changes them; --replace drops them.")
    print("Effects are associations in past sales, not experiments. Nothing was stored or published.")


def _describe(both: "pd.DataFrame", noun: str) -> str:
    from previsa.tasks.reading.findings import quoted

    sums = ["mean", "mean_what_if"]
    periods, series = (both.groupby(by, observed=True)[sums].sum() for by in ("period", "unique_id"))
    periods.loc["total"] = periods.sum()
    moves = (both["mean_what_if"] - both["mean"]).abs().groupby(both["unique_id"], observed=True).sum()
    moved = moves[moves > 1e-6 * series["mean"]].sort_values(ascending=False, kind="stable").index
    parts = [_table(periods, noun)]
    if len(moved):
        parts.append(_table(series.loc[moved[:_SERIES_SHOWN]].rename(index=quoted), "series"))
    more = " --csv prints them all." if len(moved) > _SERIES_SHOWN else ""
    parts.append(f"The plan changes {len(moved):,} of {counted(len(series), 'series', 'series')}.{more}")
    return "\n\n".join(parts)


def _table(sums: "pd.DataFrame", heading: str) -> str:
    digits = 0 if sums.to_numpy().max() >= 1000 else 1
    rows = [(heading, "current", "what if", "change", "")]
    for name, now, then in sums.itertuples():
        change = round(then - now, digits) + 0.0
        share = f"{round(change / now, 3) + 0.0:+.1%}" if now else ""
        rows.append((name, f"{now:,.{digits}f}", f"{then:,.{digits}f}", f"{change:+,.{digits}f}", share))
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = ("  ".join([name.ljust(first), *map(str.rjust, cells, widths)]).rstrip() for name, *cells in rows)
    return "\n".join(lines)
