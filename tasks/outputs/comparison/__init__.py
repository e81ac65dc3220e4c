"""Sets the forecasts that were published beside those in someone else's files."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from previsa.console import counted
from previsa.errors import DataError, SettingsError
from previsa.models.evaluation.abc import abc_classes
from previsa.models.evaluation.comparison.matching import CELL, fair_origin, match
from previsa.models.evaluation.comparison.measures import errors_of
from previsa.models.panel.long_table import LongTable, span_of, whole
from previsa.settings import Settings
from previsa.tasks.outputs.comparison.comparison import OURS, STATISTICAL, Comparison
from previsa.tasks.outputs.comparison.rival_file import read_forecasts
from previsa.tasks.outputs.comparison.text import describe_comparison, describe_left_out
from previsa.tasks.planning.columns import Naming
from previsa.tasks.storage.runs import Run

__all__ = ["Comparison", "compare_forecasts", "describe_comparison"]


def compare_forecasts(
    run: Run,
    against: Sequence[str],
    settings: Settings,
    *,
    origin: pd.Timestamp | None = None,
    step: int | None = None,
    statistical: bool = False,
) -> Comparison:
    """Compares the forecasts from `origin`, or those made `step` periods ahead, or else the fair ones.

    With `statistical`, our forecasts before overrides take part as well.
    """
    naming = Naming(run.manifest["keys"], run.frequency, run.origin.weekday())
    theirs = {name: read_forecasts(source, naming, settings) for name, source in _named(against).items()}
    chosen, basis = _our_forecasts(run, theirs, origin, step)
    ours = {OURS: chosen}
    if statistical:
        ours[STATISTICAL] = chosen[CELL].assign(forecast=chosen["statistical"])
    sales = run.table("sales", [*CELL, "y"])
    unavailable = run.table("lost_sales", CELL) if "lost_sales" in run.table_names else sales[CELL][:0]
    matched = match(ours, theirs, sales, unavailable)
    if matched.scored.empty:
        raise DataError(
            "\n".join(
                [
                    f"Nothing to compare: no forecast in {', '.join(theirs)} has ours and sales beside it.",
                    *describe_left_out(matched.left_out, run.frequency),
                    "We must have forecast those periods before their sales were loaded: "
                    "`previsa replay FILE --last N` does that for the past.",
                ]
            )
        )
    labels = {period: run.frequency.label(period) for period in matched.scored["ds"].drop_duplicates()}
    errors = errors_of(matched.scored.assign(period=matched.scored["ds"].map(labels)))
    return Comparison(errors, _groupings(errors, sales, run), basis, matched.left_out, run.frequency)


def _named(sources: Sequence[str]) -> dict[str, str]:
    """Each file under its stem, unless that is taken."""
    named: dict[str, str] = {}
    for source in dict.fromkeys(map(str, sources)):
        options = (Path(source.removesuffix(".gz")).stem, Path(source).name, source, f"./{source}")
        named[next(name for name in options if name not in (*named, OURS, STATISTICAL))] = source
    return named


def _our_forecasts(
    run: Run, theirs: dict[str, pd.DataFrame], origin: pd.Timestamp | None, step: int | None
) -> tuple[pd.DataFrame, str]:
    """One forecast a series and period, and a sentence that says which."""
    accuracy, frequency = (
        run.long_table("accuracy", [*CELL, "origin", "step", "forecast", "statistical"]),
        run.frequency,
    )
    if step is not None:
        ahead, steps = f"{counted(step, frequency.noun)} ahead", _distinct(accuracy, "step").tolist()
        if step not in steps:
            raise SettingsError(
                f"No forecast made {ahead} has met its sales.\n"
                f"Steps that have: {', '.join(map(str, steps[:12])) or 'none'}."
            )
        return whole(
            accuracy.where(step=(step, step + 1))
        ), f"Ours are the forecasts that were published {ahead}."
    if origin is not None:
        origins = _distinct(accuracy, "origin")
        found = origins[frequency.distance(origins, origin) == 0]
        if found.empty:
            raise SettingsError(
                f"No forecast from {frequency.label(origin)} has met its sales yet.\n"
                f"Origins that have: {', '.join(map(frequency.label, origins[-12:])) or 'none'}."
            )
        origin = found.iloc[0]
    else:
        origin = fair_origin(accuracy.select(*CELL, "origin"), theirs)
    if origin is None:
        return next(iter(accuracy))[:0], ""
    first = min(rival["ds"].min() for rival in theirs.values())
    basis = f"Ours were made from sales to {frequency.label(origin)}, " + (
        f"before their first {frequency.noun}."
        if origin < first
        else f"and may have seen more than theirs, which start in {frequency.label(first)}."
    )
    return whole(accuracy.where(origin=span_of(pd.DatetimeIndex([origin])))), basis


def _distinct(table: LongTable, column: str) -> pd.Series:
    found = pd.concat(chunk[column].drop_duplicates() for chunk in table.select(column))
    return found.drop_duplicates().sort_values()


def _groupings(errors: pd.DataFrame, sales: pd.DataFrame, run: Run) -> dict[str, pd.Series]:
    """For each way of breaking the errors down, the group of each row."""
    ids, first = errors["unique_id"], errors["ds"].min()
    season = sales["ds"].between(run.frequency.shift(first, -run.frequency.season_length), first, "left")
    volumes = sales["y"].where(season, 0).groupby(sales["unique_id"]).sum()
    series = run.table("series").set_index("unique_id")
    # A column that only repeats the id adds nothing.
    keys = [
        name for name in series.select_dtypes("object") if not series[name].equals(series.index.to_series())
    ]
    classes = abc_classes(volumes, series.get("unit_value"))
    groupings = {"unique_id": ids, "period": errors["period"], "abc": ids.map(classes)}
    return groupings | {name: ids.map(series[name]).fillna("") for name in keys if name not in groupings}
