"""Adds driver files to a draft of the ledger, and says what is amiss with the drivers that are named."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from previsa.console import log
from previsa.errors import DataError, SettingsError, suggest
from previsa.models.panel.periods import WEEKLY
from previsa.settings.drivers import NONE
from previsa.settings.inputs import ReadSettings
from previsa.tasks.reading import Load
from previsa.tasks.reading.driver_files import holds_drivers_only, open_tables, read_driver_file
from previsa.tasks.reading.driver_layout import Subjects
from previsa.tasks.reading.driver_values import ValueSpelling
from previsa.tasks.reading.findings import listed, quoted, refuse_errors
from previsa.tasks.storage.history import unavailable
from previsa.tasks.storage.ledger import Ledger
from previsa.tasks.storage.ledger.posting import Draft
from previsa.tasks.validation import validate_loads
from previsa.tasks.validation.driver_versions import is_new, next_version


def validate_with_drivers(
    loads: Sequence[Load], files: Sequence[Path], ledger: Ledger, settings: ReadSettings
) -> Draft:
    """The ledger with the sales and then the driver files. Raises DataError if any of it is wrong."""

    def with_files(after: Ledger) -> pd.DataFrame:
        """A file of stock-outs explains why the sales that come with it are low."""
        return unavailable(
            add_driver_files(Draft(after), files if after.named.available else [], settings).ledger
        )

    return add_driver_files(validate_loads(loads, ledger, settings, with_files), files, settings)


def add_driver_files(draft: Draft, files: Sequence[Path], settings: ReadSettings) -> Draft:
    if files and not draft.ledger.standing:
        raise DataError(f"{files[0].name}: there are no sales yet for it to explain. Load them first.")
    draft = replace(draft, driver_postings=list(draft.driver_postings), notes=list(draft.notes))
    fingerprints, findings = [], []
    for path in files:
        ledger = draft.ledger
        spelling = ValueSpelling(
            ledger.named.available, ledger.drivers.tables, settings.decimal, ledger.habits.decimal
        )
        loads, unused = read_driver_file(open_tables(path, settings), _subjects(ledger), spelling, settings)
        draft.notes += unused
        for load in loads:
            findings += [(load.name, found) for found in load.findings]
            in_settings = path in settings.driver_file
            fingerprints += [load.fingerprint] if in_settings else []
            if not any(found.refuses for found in load.findings) and is_new(load, draft.ledger, in_settings):
                draft.post_drivers(next_version(load, draft.ledger, settings.replace))
    refuse_errors(findings)
    if fingerprints:
        named = draft.ledger.named.model_copy(update={"files": fingerprints})
        draft.ledger = draft.ledger.keeping_sums(named=named)
    return draft


def is_driver_file(path: Path, ledger: Ledger, settings: ReadSettings) -> bool:
    """Of a file that comes without a word, as in the inbox."""
    ledger = ledger.keeping_sums(named=ledger.named.updated(settings))
    if not ledger.named.columns:
        return False
    earlier = {entry.source for entry in ledger.driver_entries if entry.form != "sales"}
    if path.name in {*earlier, *(file.name for file in settings.driver_file)} - {
        e.source for e in ledger.standing
    }:
        return True
    tables = open_tables(path, settings)
    return holds_drivers_only(max(tables, key=lambda table: len(table.cells)), _subjects(ledger), settings)


def refuse_unknown_drivers(draft: Draft) -> None:
    """A new name that no load has is misspelt. The values of an older one may have been withdrawn."""
    ledger = draft.ledger
    stored = {name for entry in ledger.driver_entries for name in entry.columns}
    likely = [name for entry in ledger.standing for name in (*entry.likely_drivers, *entry.likely_available)]
    for name in ledger.named.columns:
        if name not in stored and name not in draft.named_before.columns:
            hint = suggest(name, {*stored, *likely} - {name})
            lines = [
                *draft.notes,
                f"No load has a column {quoted(name)}.{hint} Give it in a --driver-file, or give the sales "
                "again: only the columns that are named are stored.",
            ]
            raise SettingsError("\n".join(lines))


def passed_over(ledger: Ledger, reported_loads: int, settings: ReadSettings) -> list[str]:
    """A warning when a likely driver is first seen, and a line in the log whenever it comes again."""
    warnings = []
    old = [entry for entry in ledger.standing if entry.number <= reported_loads]
    for field, flag, verb in (
        ("likely_drivers", "--drivers", "may explain sales"),
        ("likely_available", "--available", "may say what could be sold"),
    ):
        seen = {name for entry in old for name in getattr(entry, field)}
        found = (name for entry in ledger.standing[len(old) :] for name in getattr(entry, field))
        names = [name for name in dict.fromkeys(found) if name not in ledger.named.columns]
        if names and NONE not in settings.drivers:
            text = f"Not used: {listed(names)}, which {verb}. Give the sales with {flag} {quoted(names[0])}."
            if set(names) - seen:
                warnings.append(text)
            else:
                log.info("%s", text)
    return warnings


def _subjects(ledger: Ledger) -> Subjects:
    in_sales = [name for entry in ledger.driver_entries if entry.form == "sales" for name in entry.columns]
    weekday = ledger.weekday if ledger.habits.grain == WEEKLY else None
    return Subjects(ledger.named.columns, ledger.attributes, ledger.habits, weekday, in_sales)
