"""Whether a history is whole: no period missing, and none with far less in it than usual."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from previsa.models.panel.periods import DAILY, DAY, WEEKLY, Frequency, period_end, period_starts
from previsa.tasks.reading import Load, limits
from previsa.tasks.reading.findings import Finding, Severity, few
from previsa.tasks.storage.ledger import Ledger
from previsa.tasks.validation.outages import is_outage, with_usual_sales

_LEAST_HISTORY = 3
# A period is far from usual if it is under this share of the median, and well under every recent period.
_OF_MEDIAN, _OF_LOWEST = 0.6, 0.75
_TIMES_HIGHEST = 10
_STRAY_SHARE = 0.05
_MISSED_DAYS, _LONG_SILENCE = 3, 7


def check_extent(after: Ledger, load: Load) -> Finding | None:
    """An error if the history has no period, or is too large to work on."""
    frequency = after.frequency
    if after.closed_periods.empty:
        summary = (
            f"its sales, {load.first:%Y-%m-%d} to {load.last:%Y-%m-%d}, cover no complete {frequency.noun}. "
            "Load a longer history, say with --through DATE that the last is complete, "
            "or choose a shorter --freq."
        )
        return Finding("no_period", "error", 1, summary)
    return _beyond_limits(after, load)


def check_periods(
    before: Ledger, after: Ledger, load: Load, accept_gaps: bool, unavailable: pd.DataFrame
) -> Iterator[Finding]:
    frequency, first = after.frequency, after.closed[0]
    severity: Severity = "warning" if accept_gaps else "error"
    # A week that is missing from a month leaves no month empty.
    grain = frequency if load.grain == DAILY else load.grain
    missing = (
        _missing(after, grain).difference(_missing(before, grain))
        if before.standing
        else _missing(after, grain)
    )
    closed = np.array(
        [is_outage(after, unavailable, start, period_end(start, grain)) for start in missing], bool
    )
    summary = f"no series has sales for some {grain.noun}s, which are not known or were not available."
    yield Finding("outages", "warning", int(closed.sum()), summary, few(map(grain.label, missing[closed])))
    missing = missing[~closed]
    advice = "They were read as zero sales." if accept_gaps else _gap_advice(load, missing)
    summary = f"no series has sales for some {grain.noun}s. {advice}"
    examples = [grain.label(period) for period in missing[:5]]
    unbroken = len(missing) and grain.distance(missing[0], missing[-1]) == len(missing) - 1
    if unbroken and (strays := _strays(load, missing[0], missing[-1], "").examples):
        summary += f" Or is a year mistyped ({'; '.join(strays)})?"
    yield Finding("missing_periods", severity, len(missing), summary, examples)
    if not len(missing) and frequency != DAILY:
        yield from _missing_days(before, after, severity, unavailable)
    if first > after.periods[0] and not (before.standing and before.closed[0] == first):
        label = frequency.label(frequency.shift(first, -1))
        summary = f"the sales begin on {after.dates[0]:%Y-%m-%d}, well into {label}, which was left out."
        yield Finding("late_start", "warning", 1, summary)


def _gap_advice(load: Load, missing: pd.DatetimeIndex) -> str:
    """--accept-gaps would store zeros between totals that are of longer periods than they seem."""
    dates = pd.Series(np.sort(load.rows["ds"].dropna().unique()))
    steps, noun = set(load.grain.distance(dates[:-1], dates[1:])), load.grain.noun
    if load.grain != DAILY and len(dates) > 2 and min(steps) > 1 and len(steps) <= 2:
        return (
            f"Its dates are {min(steps)} {noun}s apart, and totals of such periods cannot be forecast. "
            "Export the sales by month, week or day."
        )
    if load.grain == WEEKLY and len(missing) and (missing.isocalendar()["week"] == 53).all():
        return "If its years have no week 53, give the first day of one, as --fiscal-year 2023=2023-01-01."
    return "Load them, or give --accept-gaps if nothing was sold."


def _beyond_limits(ledger: Ledger, load: Load) -> Finding | None:
    periods = pd.DatetimeIndex([*ledger.periods, ledger.last_day]).sort_values()
    steps = np.diff(periods) / DAY / 365.25
    if len(steps) and steps.max() > limits.GAP_YEARS:
        start, end = periods[steps.argmax()], periods[steps.argmax() + 1]
        summary = (
            f"nothing was sold between {start:%Y-%m} and {end:%Y-%m}, "
            f"and the limit is {limits.GAP_YEARS} years. "
            "Is a year mistyped?"
        )
        strays = _strays(load, start + DAY * 200, end - DAY * 200, summary)
        return Finding("limits", "error", max(strays.count, 1), summary, strays.examples)
    if steps.sum() > limits.SPAN_YEARS:
        return Finding(
            "limits", "error", 1, f"the sales span more than {limits.SPAN_YEARS} years, which is the limit."
        )
    if len(ledger.attributes) * int(ledger.frequency.distance(*ledger.closed) + 1) > limits.SERIES_PERIODS:
        summary = (
            f"series times periods come to more than {limits.SERIES_PERIODS:,}, which is the limit. "
            "Is --key right?"
        )
        return Finding("limits", "error", 1, summary)
    return None


def _strays(load: Load, start: pd.Timestamp, end: pd.Timestamp, summary: str) -> Finding:
    """The rows on one side of a gap, if they are few."""
    sides = [(load.rows["ds"] < start).to_numpy(), (load.rows["ds"] > end).to_numpy()]
    rows = min(sides, key=np.sum)
    few_rows = rows.sum() <= max(1, _STRAY_SHARE * len(rows))
    return load.table.finding("strays", "error", rows & few_rows, load.layout.dates, summary)


def _missing(ledger: Ledger, frequency: Frequency) -> pd.DatetimeIndex:
    first, last = ledger.closed
    if frequency != ledger.frequency and all(entry.grain == frequency.name for entry in ledger.standing):
        dates = ledger.dates
        periods = frequency.periods(dates.min(), int(frequency.distance(dates.min(), dates.max())) + 1)
        return periods.difference(dates)
    frequency = ledger.frequency
    periods = frequency.periods(first, int(frequency.distance(first, last)) + 1)
    missing = periods.difference(ledger.closed_periods)
    if frequency == DAILY and ledger.calendar:
        return missing[ledger.calendar.open_weekdays[missing.weekday]]
    return missing


def _missing_days(
    before: Ledger, after: Ledger, severity: Severity, unavailable: pd.DataFrame
) -> Iterator[Finding]:
    """Days that fall between two extracts, and long silences inside one."""
    if after.calendar is None:
        return
    calendar = after.calendar
    holes = _holes(after)
    inside = calendar.silences().drop([start for start, _ in holes], errors="ignore")
    longest = max(inside.to_numpy().max(initial=0), _MISSED_DAYS - 1)
    missed = [
        hole
        for hole in sorted(holes - _holes(before))
        if calendar.open_days(*hole) > longest
        and not is_outage(after, unavailable, hole[0] + DAY, hole[1] - DAY)
    ]
    summary = "no load covers some days, so their period would read low. "
    summary += (
        "Load them, or give --accept-gaps if nothing was sold."
        if severity == "error"
        else "They count as zero."
    )
    yield Finding("missing_days", severity, len(missed), summary, few(map(_between, missed)))
    if len(inside):
        long = inside[inside >= max(_LONG_SILENCE, 3 * inside.quantile(0.95))]
        seen = before.last_day if before.standing else pd.Timestamp.min
        silent = [(day, calendar.days[calendar.days.get_loc(day) + 1]) for day in long.index if day >= seen]
        summary = "nothing at all was sold for unusually long. Are days missing?"
        yield Finding("silent_days", "warning", len(silent), summary, few(map(_between, silent)))


def _holes(ledger: Ledger) -> set[tuple[pd.Timestamp, pd.Timestamp]]:
    """The last covered day before, and the first after, each stretch that no load covers."""
    holes, reached = set(), None
    for entry in sorted(ledger.standing, key=lambda entry: entry.first):
        if reached and (entry.first - reached).days > 1:
            holes.add((pd.Timestamp(reached), pd.Timestamp(entry.first)))
        reached = max(reached or entry.last, entry.last)
    return holes


def _between(hole: tuple[pd.Timestamp, pd.Timestamp]) -> str:
    return f"{hole[0] + DAY:%Y-%m-%d} to {hole[1] - DAY:%Y-%m-%d}"


def check_volume(
    before: Ledger, after: Ledger, accept_partial: bool, unavailable: pd.DataFrame
) -> Iterator[Finding]:
    """Judges each period that a load adds or changes against those before it; of a first load, the last."""
    frequency = after.frequency
    now = _period_sizes(after, after.closed[1], unavailable)
    judged = now.index[-1:]
    if before.standing and not before.closed_periods.empty:
        was = _period_sizes(before, after.closed[1], unavailable).reindex(now.index)
        # A restatement is judged only if it moves a period a long way.
        near = (now >= was * _OF_LOWEST) & (now <= was / _OF_LOWEST)
        judged = now.index[~near.all(axis=1) & (now.index >= was.first_valid_index())]
    problems = []
    for period in judged:
        earlier = now.loc[:period][:-1][-max(frequency.season_length, 12) - 1 :]
        label = f"the week from {period:%Y-%m-%d}" if frequency == DAILY else frequency.label(period)
        if len(earlier) >= _LEAST_HISTORY:
            problems += [
                f"{label} has {problem}"
                for problem in _unusual(now.loc[period], earlier, bool(before.standing))
            ]
    last = period_end(frequency.shift(after.closed[1], -1), frequency)
    advice = (
        "It was stored, as --accept-partial says."
        if accept_partial
        else "If it is right, give --accept-partial. If the last period is unfinished, "
        f"give --through {last:%Y-%m-%d}. Files of one period must be loaded together."
    )
    summary = f"the load looks partial, or in other units. {advice}"
    yield Finding("partial", "warning" if accept_partial else "error", len(problems), summary, few(problems))


def _period_sizes(ledger: Ledger, last: pd.Timestamp, unavailable: pd.DataFrame) -> pd.DataFrame:
    """By period: the units sold, and the series with a row that had one before. Days go by whole weeks."""
    sales = with_usual_sales(ledger, unavailable)
    values, periods = sales.to_numpy(), sales.columns
    units, has_row = np.nansum(values, axis=0), ~np.isnan(values)
    if ledger.frequency == DAILY:
        weeks = period_starts(periods.to_series(), WEEKLY, (last + DAY).weekday())
        starts = np.flatnonzero(~weeks.duplicated())
        whole = weeks.iloc[starts].between(ledger.closed[0], ledger.closed[1] - 6 * DAY).to_numpy()
        units = np.add.reduceat(units, starts)[whole]
        has_row = np.logical_or.reduceat(has_row, starts, axis=1)[:, whole]
        periods = pd.DatetimeIndex(weeks.iloc[starts][whole])
    launched = np.logical_or.accumulate(has_row, axis=1).sum(axis=0)
    new = np.diff(launched, prepend=0)
    # The series of the very first period are not new.
    known = has_row.sum(axis=0) - np.where(new < launched, new, 0)
    return pd.DataFrame({"units": units, "series": known}, periods)[has_row.any(axis=0)]


def _unusual(sizes: pd.Series, earlier: pd.DataFrame, is_update: bool) -> Iterator[str]:
    for noun, size in sizes.items():
        usual = earlier[noun][-12:].median()
        # Small counts halve by chance, unless they never varied.
        beyond_chance = usual - size > 2 * np.sqrt(max(usual, 0)) or (
            noun == "series" and earlier[noun].nunique() == 1
        )
        if size <= _OF_MEDIAN * usual and size < _OF_LOWEST * earlier[noun].min() and beyond_chance:
            yield f"{size:,.0f} {'known series' if noun == 'series' else noun}, where {usual:,.0f} are usual"
    highest = earlier["units"].max()
    if is_update and sizes["units"] > _TIMES_HIGHEST * max(highest, _TIMES_HIGHEST):
        yield f"{sizes['units']:,.0f} units, where {highest:,.0f} were the most"
