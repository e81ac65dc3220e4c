"""Whether a driver file is new, and what it takes the place of."""

from collections.abc import Iterator

import pandas as pd

from previsa.models.panel.driver_rows import DriverRows, covered
from previsa.models.panel.periods import DAY
from previsa.tasks.reading.driver_values import DriverLoad
from previsa.tasks.reading.findings import Finding, few, quoted
from previsa.tasks.reading.load import today
from previsa.tasks.storage.ledger import Ledger
from previsa.tasks.storage.ledger.driver_book import driver_posting, said_again
from previsa.tasks.storage.ledger.entries import DriverPosting

_LATE_PERIODS, _LATE_DAYS = 3, 62  # sales that end longer ago than this are not those of a live workspace
_FULL_SHARE = 0.9


def is_new(load: DriverLoad, ledger: Ledger, in_settings: bool) -> bool:
    """A file in the settings is read by every run, and must not undo the corrections that came after it."""
    files = [entry for entry in ledger.driver_entries if entry.form != "sales"]
    rivals = [entry.fingerprint for entry in files if set(entry.columns) & set(load.table.columns)]
    unchanged = in_settings and load.fingerprint in ledger.named.files and load.fingerprint in rivals
    return not unchanged and rivals[-1:] != [load.fingerprint]


def next_version(load: DriverLoad, ledger: Ledger, replaces_all: bool) -> DriverPosting:
    earlier = [
        posting
        for posting in ledger.drivers.standing
        if posting.entry.form != "sales" and (replaces_all or posting.entry.source == load.name)
    ]
    cut = _replaces_from(load, earlier, ledger, replaces_all)
    return driver_posting(
        load,
        ledger.last_number + 1,
        ledger.last_day,
        covered(load.table, ledger.attributes),
        replaces_from=cut.date(),
        replaces_all=replaces_all,
        findings=[*load.findings, *_dropped(load, earlier, ledger, cut)],
    )


def _replaces_from(
    load: DriverLoad, earlier: list[DriverPosting], ledger: Ledger, replaces_all: bool
) -> pd.Timestamp:
    """A new version of a file is the whole plan. It is the whole past too if it says most of that again."""
    table, future = load.table, ledger.last_day + DAY
    if future < today() < max(ledger.frequency.shift(future, _LATE_PERIODS), future + _LATE_DAYS * DAY):
        future = today()  # what was planned for the days between has happened, though its sales are to come
    if table.rows.empty:
        return future
    first = table.rows["from"].min()
    if first > future and _is_full_calendar(table):
        return first  # unlike a list of offers, it says nothing of the days before it
    pasts = [p.rows[p.rows["from"].between(first, future - DAY)] for p in earlier if p.entry.by == table.by]
    repeated = sum(said_again(rows, table.rows, table.by).sum() for rows in pasts)
    return min(first, future) if replaces_all or 2 * repeated >= sum(map(len, pasts)) > 0 else future


def _is_full_calendar(table: DriverRows) -> bool:
    """Whether each of its series has a row for each of several periods, on offer or not."""
    rows, periods = table.rows, table.rows["from"].nunique()
    series = len(rows[table.by].drop_duplicates()) if table.by else 1
    varies = (rows[table.columns].nunique() > 1).any()
    return table.form == "periods" and varies and periods > 1 and len(rows) >= _FULL_SHARE * series * periods


def _dropped(
    load: DriverLoad, earlier: list[DriverPosting], ledger: Ledger, cut: pd.Timestamp
) -> Iterator[Finding]:
    for posting in earlier:
        old, by = ledger.drivers.table(posting), posting.entry.by
        for name in (name for name in old.columns if name in load.table.columns):
            live = old.rows["to"].clip(upper=old.replaced_from.get(name, pd.Timestamp.max) - DAY) >= cut
            rows = old.rows[live & old.rows[name].notna() & (old.rows[name] != 0)]
            if by == load.table.by:
                rows = rows[~said_again(rows, load.table.rows.dropna(subset=name), by)]
            examples = (
                f"{quoted('/'.join(row[by].dropna()) or 'all')} from {row['from']:%Y-%m-%d}"
                for _, row in rows.iterrows()
            )
            summary = f"values of {quoted(name)} in {posting.entry.id} are not in it, and no longer hold."
            if len(rows):
                yield Finding("driver_dropped", "warning", len(rows), summary, few(examples))
