"""A comparison for the terminal."""

import re
from collections.abc import Iterator, Mapping

import pandas as pd

from previsa.console import counted
from previsa.errors import SettingsError, suggest
from previsa.models.panel.periods import Frequency
from previsa.tasks.outputs.comparison.comparison import Comparison
from previsa.tasks.planning.review import some_names

GROUPS_SHOWN = 12
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def describe_comparison(comparison: Comparison, *, brief: bool = False, by: str | None = None) -> str:
    """`brief` leaves out the breakdowns and tests; `by` names one breakdown to give in full instead."""
    errors, frequency = comparison.errors, comparison.frequency
    scope = [
        f"{counted(errors['unique_id'].nunique(), 'series', 'series')}, {_span(errors['ds'], frequency)}. "
        + comparison.basis,
        *(describe_left_out(comparison.left_out, frequency) or ["Nothing was left out."]),
    ]
    parts = ["\n".join(scope), _table(comparison.overall.drop(columns="forecasts").reset_index())]
    if by is not None:
        if by not in comparison.groupings:
            choices = ", ".join(comparison.groupings)
            raise SettingsError(
                f'Cannot break down by "{by}".{suggest(by, comparison.groupings)}\nChoose from: {choices}.'
            )
        parts.append(_table(comparison.by(by).reset_index().rename(columns={"group": by})))
    elif not brief:
        parts += [*_breakdowns(comparison), *_tests(comparison)]
    return "\n\n".join([*parts, comparison.verdict])


def describe_left_out(left_out: Mapping[str, pd.DataFrame], frequency: Frequency) -> list[str]:
    return [
        f"Left out, {reason}: {counted(len(cells), 'forecast')}, {_span(cells['ds'], frequency)} "
        f"({some_names(cells['unique_id'])})."
        for reason, cells in left_out.items()
    ]


def _breakdowns(comparison: Comparison) -> Iterator[str]:
    for name, groups in comparison.groupings.items():
        volumes = comparison.errors["sold"].groupby(groups).sum()
        shown = volumes.nlargest(GROUPS_SHOWN).index.sort_values()
        wapes = comparison.by(name)["wape"].unstack().loc[shown].rename(columns=str).rename_axis(name)
        cut = f", the {len(shown)} largest of {len(volumes):,} (--by {name} gives all)" * (
            len(shown) < len(volumes)
        )
        yield f"WAPE by {name}{cut}\n{_table(wapes.reset_index())}"


def _tests(comparison: Comparison) -> Iterator[str]:
    yield f"95% t intervals over the series\n{_table(comparison.intervals)}"
    yield f"Our WAPE minus theirs, allowing for what series and periods share\n{_table(comparison.leads)}"
    yield "The tests below take series as independent: a period that surprised all makes them too sure."
    if anova := comparison.anova:
        heading = f"ANOVA on ln MAPE: F{anova.df} = {anova.f:.3f}, p = {anova.p:.3f}. Tukey's test"
        yield f"{heading}\n{_table(anova.tukey)}"
    else:
        yield "No ANOVA: too few series have a MAPE above zero."
    if repeated := comparison.repeated:
        effects = repeated.effects[["effect", "f", "df1", "df2", "correction", "p"]]
        yield f"Repeated-measures ANOVA on log absolute error\n{_table(effects)}"


def _span(periods: pd.Series, frequency: Frequency) -> str:
    return " to ".join(dict.fromkeys(map(frequency.label, (periods.min(), periods.max()))))


def _table(table: pd.DataFrame) -> str:
    # A terminal would act on control characters in a name.
    printable = table.map(lambda cell: _CONTROL.sub(" ", cell) if isinstance(cell, str) else cell)
    return printable.to_string(index=False, na_rep="-", float_format=_number)


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3f}"
