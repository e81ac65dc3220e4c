"""Works out what loads would do to the ledger, and what is wrong with that. Nothing is written here."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime

import pandas as pd

from previsa.errors import DataError, SettingsError
from previsa.models.panel.periods import DAILY, FREQUENCIES, WEEKLY, is_finer
from previsa.settings.inputs import ReadSettings
from previsa.tasks.reading import Load
from previsa.tasks.reading import vocabulary as v
from previsa.tasks.reading.driver_layout import loosely
from previsa.tasks.reading.driver_values import ValueSpelling, drivers_in_sales
from previsa.tasks.reading.findings import EXAMPLES, Finding, few, listed, quoted
from previsa.tasks.storage.ledger.book import Ledger
from previsa.tasks.storage.ledger.driver_book import driver_posting
from previsa.tasks.storage.ledger.entries import DriverPosting, Entry, Named, Posting
from previsa.tasks.storage.ledger.restating import Restatement

# Two files that share this much of their dates are parts of one export, or rival versions of it.
_SAME_DATES = 0.8


@dataclass
class Draft:
    """The ledger as it would be with some loads."""

    ledger: Ledger  # with the loads
    postings: list[Posting] = field(default_factory=list)  # the loads that are new
    findings: list[list[Finding]] = field(default_factory=list)  # for each load given
    known: list[tuple[Load, Entry]] = field(default_factory=list)  # the loads that were stored before
    driver_postings: list[DriverPosting] = field(default_factory=list)
    named_before: Named = field(default_factory=Named)
    notes: list[str] = field(default_factory=list)  # warnings about files that left nothing to store

    def post_drivers(self, posting: DriverPosting) -> None:
        self.ledger = self.ledger.keeping_sums(drivers=self.ledger.drivers.post(posting))
        self.driver_postings.append(posting)

    def with_findings(self, findings: Sequence[list[Finding]]) -> "Draft":
        """Records what validation found, for each of the new loads."""
        postings = [
            replace(posting, entry=posting.entry.model_copy(update={"findings": found}))
            for posting, found in zip(self.postings, findings, strict=True)
        ]
        stored = self.ledger.entries[: len(self.ledger.entries) - len(postings)]
        ledger = self.ledger.keeping_sums(entries=(*stored, *(posting.entry for posting in postings)))
        return replace(self, ledger=ledger, postings=postings)


def post_loads(ledger: Ledger, loads: Sequence[Load], settings: ReadSettings) -> Draft:
    draft = Draft(ledger.keeping_sums(named=ledger.named.updated(settings)), named_before=ledger.named)
    together: list[Entry] = []
    for load in loads:
        _check_fit(draft.ledger, load, settings)
        posting = Posting(_entry(draft.ledger, load, together, settings), load.totals, load.attributes)
        twin = _loaded_before(draft.ledger, load)
        if twin and not settings.replace:
            draft.known.append((load, twin))
            together.append(twin)
            draft.findings.append(_post_drivers(draft, load, twin, settings))
            continue
        after, restatement = draft.ledger.post(posting)
        if twin and restatement.changed.empty and after.rows.count == draft.ledger.rows.count:
            draft.known.append((load, twin))
            draft.findings.append(_post_drivers(draft, load, twin, settings))
            continue
        conflicts = list(_conflicts(draft.ledger, load, posting.entry, restatement, together))
        draft.ledger = after
        draft.findings.append(
            [*conflicts, *_effects(load, restatement), *_post_drivers(draft, load, posting.entry, settings)]
        )
        draft.postings.append(posting)
        together.append(posting.entry)
    return draft


def _post_drivers(draft: Draft, load: Load, entry: Entry, settings: ReadSettings) -> list[Finding]:
    """Sales that were stored before may come again with a column that is newly named, or corrected."""
    ledger = draft.ledger
    spelling = ValueSpelling(
        ledger.named.available, ledger.drivers.tables, settings.decimal, load.habits.decimal
    )
    if (values := drivers_in_sales(load, ledger.named.columns, spelling)) is None:
        return []
    earlier = [other for other in ledger.driver_entries if other.sales_load == entry.number]
    if earlier and earlier[-1].fingerprint == values.fingerprint:
        return values.findings
    is_new = not any(entry is twin for _, twin in draft.known)
    number = entry.number if is_new else ledger.last_number + 1
    posting = driver_posting(values, number, ledger.last_day, len(load.ids), sales_load=entry.number)
    draft.post_drivers(posting)
    return values.findings


def _loaded_before(ledger: Ledger, load: Load) -> Entry | None:
    """The same sales, unless this very source has said otherwise since and now changes back."""
    for entry in reversed(ledger.standing):
        if entry.fingerprint == load.fingerprint:
            return entry
        if entry.source == load.name and entry.first <= load.first.date() and entry.last == load.last.date():
            return None
    return None


def _entry(ledger: Ledger, load: Load, together: list[Entry], settings: ReadSettings) -> Entry:
    clock, habits = load.clock, load.habits
    apart = [
        other
        for other in ledger.standing
        if clock
        and other.starts_at
        and other.ends_at
        and other.first <= clock.end.date()
        and other.last >= clock.start.date() - pd.Timedelta(days=1)
        if other.ends_at < clock.start or other.starts_at > clock.end
    ]
    return Entry(
        number=ledger.last_number + 1,
        source=load.name,
        loaded=datetime.now(UTC).replace(microsecond=0),
        fingerprint=load.fingerprint,
        rows=len(load.rows),
        series=len(load.ids),
        grain=load.grain.name,
        frequency=load.frequency.name,
        first=load.first.date(),
        last=load.last.date(),
        last_is_sure=load.through is not None or load.grain != DAILY,
        starts_at=clock.start.to_pydatetime() if clock else None,
        ends_at=clock.end.to_pydatetime() if clock else None,
        starts_late=bool(clock and clock.starts_late),
        itemised=load.layout.itemised,
        replaces_all=settings.replace,
        adds_to=[other.number for other in apart + (together if settings.sum_repeats else [])],
        keys=habits.keys,
        date_column=habits.date,
        quantity_column=habits.quantity,
        decimal=habits.decimal,
        date_order=habits.date_order,
        findings=[],
        conventions=habits.conventions,
        likely_drivers=list(load.likely_drivers),
        likely_available=list(load.likely_available),
    )


def _check_fit(ledger: Ledger, load: Load, settings: ReadSettings) -> None:
    """Refuses a load of a grain or a key that cannot be added to what is stored."""
    grain, frequency = load.grain, load.frequency
    if is_finer(frequency, grain):
        raise DataError(
            f"{load.name} has {grain.name} totals, which cannot be split into {frequency.noun}s. "
            f"Load finer sales, or use --freq {grain.name} in a new workspace."
        )
    for other in ledger.standing:
        grains = {grain, FREQUENCIES[other.grain]}
        if WEEKLY in grains and any(each.months for each in grains):
            raise DataError(
                f"{load.name} has {grain.name} totals and {other.source} has {other.grain} ones. "
                "Weeks do not fit into months: load one kind, or daily sales."
            )
    weeks = [entry.first.weekday() for entry in ledger.standing if entry.grain == WEEKLY.name]
    weeks += [ledger.weekday] if ledger.standing and frequency == WEEKLY else []
    if grain == WEEKLY and weeks and weeks[0] != load.first.weekday():
        raise DataError(
            f"{load.name}: its weeks start on a {load.first:%A}, and the stored ones on another day."
        )
    usual = ledger.habits.keys
    if usual and len(usual) != len(load.keys) and not ledger.attributes["unique_id"].isin(load.ids).any():
        raise (SettingsError if settings.key else DataError)(
            f"{load.name}: its series are named by {listed(load.keys) or 'nothing'}, and the stored ones by "
            f"{listed(usual)}.\nGive the same columns with --key, or use another --workspace."
        )


def _conflicts(
    before: Ledger, load: Load, entry: Entry, restatement: Restatement, together: list[Entry]
) -> Iterator[Finding]:
    """Signs that a load is not a restatement, but other sales under the same names."""
    changed = restatement.changed
    stored = before.attributes.set_index("unique_id")
    given = load.attributes.set_index("unique_id")
    for column in given.columns.intersection(stored.columns):
        if v.is_called(column, v.PLACE) and not entry.replaces_all:
            pairs = pd.concat([stored[column], given[column]], axis=1, join="inner").dropna()
            moved = pairs[(pairs.iloc[:, 0] != pairs.iloc[:, 1]) & pairs.index.isin(changed["unique_id"])]
            flags = " ".join(f"--key {quoted(key)}" for key in (column, *load.keys))
            summary = (
                f"it would overwrite the sales of another {quoted(column)}. To keep them apart, "
                "load all files "
                f"into a new workspace with {flags}. If the series have moved, give --replace."
            )
            yield Finding(
                "other_place", "error", len(moved), summary, few(listed(row) for row in moved.itertuples())
            )
    for other in together:
        compared, theirs = restatement.compared[other.number], changed[changed["load"] == other.number]
        shared = min(other.last, entry.last) - max(other.first, entry.first)
        same_dates = shared >= _SAME_DATES * (max(other.last, entry.last) - min(other.first, entry.first))
        if same_dates and compared > 1 and len(theirs) > compared / 2 and not entry.replaces_all:
            summary = (
                f"{other.source} has other quantities for the same series and dates. "
                "To add the files up, give "
                "--sum-repeats. If this one corrects it, give --replace, or load them in two runs."
            )
            yield Finding("rival_files", "error", len(theirs), summary, _changes(theirs))
    lookalikes = {loosely(name): name for name in stored.index.difference(given.index)}
    renamed = [
        (lookalikes[loosely(new)], new)
        for new in given.index.difference(stored.index)
        if loosely(new) in lookalikes
    ]
    summary = (
        "new series differ from stored ones only in case or leading zeros, and were kept apart from them."
    )
    yield Finding("lookalikes", "warning", len(renamed), summary, few(map(listed, renamed)))


def _effects(load: Load, restatement: Restatement) -> Iterator[Finding]:
    changed = restatement.changed
    yield Finding("restated", "warning", len(changed), "stored sales were restated.", _changes(changed))
    summaries = {
        "unmentioned": "stored sales on its dates are not in it, and were kept. Give --replace to drop them.",
        "ignored": "rows cover only a part of a period that is stored whole, and were not used.",
    }
    for check, rows in (("unmentioned", restatement.unmentioned), ("ignored", restatement.ignored)):
        examples = [
            f"{quoted(row.unique_id)} on {row.date:%Y-%m-%d}: {row.y:.10g}"
            for row in rows[:EXAMPLES].itertuples()
        ]
        yield Finding(check, "warning", len(rows), summaries[check], examples)
    if load.grain == WEEKLY and load.frequency != WEEKLY:
        summary = f"weeks that lie in two {load.frequency.noun}s were split between them by days."
        yield Finding("split_weeks", "warning", 1, summary)


def _changes(rows: pd.DataFrame) -> list[str]:
    largest = rows.loc[
        (rows["now"] - rows["was"]).abs().sort_values(ascending=False, kind="stable").index[:EXAMPLES]
    ]
    return [
        f"{quoted(row.unique_id)} on {row.date:%Y-%m-%d}: {row.was:.10g} became {row.now:.10g}"
        for row in largest.itertuples()
    ]
