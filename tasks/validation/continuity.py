"""Whether a load goes on from what is stored, or counts in other units or by another calendar."""

from collections.abc import Iterator

import pandas as pd

from previsa.models.panel.periods import DAY
from previsa.tasks.reading import Load
from previsa.tasks.reading.findings import Finding, few, quoted
from previsa.tasks.reading.fiscal import FiscalYear
from previsa.tasks.reading.units import is_unit_column, unit_name
from previsa.tasks.storage.ledger import Ledger

# The conventions that move dates, and how dates are read with each.
_MOVING = {
    "time_zone": "as local dates, not those of UTC",
    "fiscal_year": "by their fiscal year",
    "retail_periods": "as periods of whole weeks",
}


def check_continuity(before: Ledger, load: Load, resumes: pd.Timestamp) -> Iterator[Finding]:
    """`resumes` is the first day of all the loads that come together."""
    if before.standing:
        yield _other_units(before, load)
        yield from _other_dating(before, load, resumes)


def _other_units(before: Ledger, load: Load) -> Finding:
    stored, given = (frame.set_index("unique_id") for frame in (before.attributes, load.attributes))
    changes = []
    for column in given.columns.intersection(stored.columns):
        if column not in load.keys and (is_unit_column(column) or column in load.layout.parts):
            pairs = pd.concat({"was": stored[column], "now": given[column]}, axis=1, join="inner").dropna()
            changes += [
                (name, was, now)
                for name, was, now in pairs.itertuples()
                if now and unit_name(was) not in ("", unit_name(now))
            ]
    if changes:
        # A load that covers a series' whole history replaces it, in whatever unit.
        beyond = {
            name
            for rows in before.rows
            for name in rows["unique_id"][~rows["date"].between(load.first, load.last)].unique()
        }
        changes = [change for change in changes if change[0] in beyond]
    summary = (
        "series are counted in another unit of measure than their stored sales. Say how many single units "
        "each unit holds with --units. If the stored sales are not in single units, "
        "load the whole history with it."
    )
    examples = few(f"{quoted(name)}: {quoted(was)} became {quoted(now)}" for name, was, now in changes)
    return Finding("other_units", "error", len(changes), summary, examples)


def _other_dating(before: Ledger, load: Load, resumes: pd.Timestamp) -> Iterator[Finding]:
    """Sales that were stored under the dates at face value would come again under the right ones."""
    usual, conventions = before.habits.conventions, load.habits.conventions
    new = [name for name in _MOVING if conventions.get(name) not in (None, usual.get(name))]
    if "fiscal_year" in new and FiscalYear.parse(conventions["fiscal_year"]).month == 1:
        new.remove("fiscal_year")
    if not new:
        return
    stored = before.rows.of(load.ids).astype({"unique_id": object}).groupby(["unique_id", "date"])["y"].sum()
    given = load.totals[load.totals["y"] != 0].astype({"unique_id": object})

    def stored_at(shift: int) -> pd.Series:
        dates = load.grain.shift_each(given["date"], pd.Series(shift, given.index))
        return pd.Series(
            stored.reindex(pd.MultiIndex.from_arrays([given["unique_id"], dates])).to_numpy(), given.index
        )

    elsewhere, year = stored_at(0) != given["y"], load.grain.periods_a_year
    moved = load.grain.distance(before.last_day + DAY, resumes) > 0
    for shift in (-year, year) if "fiscal_year" in new else (-1, 1):
        found = stored_at(shift)[elsewhere].dropna()
        moved |= (found == given["y"][found.index]).sum() > len(found) / 2
    loads = ", ".join(entry.id for entry in before.standing[:5]) + (
        ", ..." if len(before.standing) > 5 else ""
    )
    summary = (
        f"its dates were read {_MOVING[new[0]]}, and the stored sales seem to be dated otherwise, so that "
        f"some would count twice or be missing. Take back {loads} with `previsa withdraw`, or use another "
        "--workspace, and load the whole history."
    )
    yield Finding("other_dating", "error", int(moved), summary)
