"""Checks loads by themselves, and against the history that they would make. Errors are refused together."""

from collections.abc import Callable, Sequence

import pandas as pd

from previsa.console import counted, log
from previsa.settings.inputs import ReadSettings
from previsa.tasks.reading import Load
from previsa.tasks.reading.findings import Finding, refuse_errors
from previsa.tasks.reading.limits import MANY_ROWS
from previsa.tasks.storage import history
from previsa.tasks.storage.ledger import Ledger
from previsa.tasks.storage.ledger.posting import Draft, post_loads
from previsa.tasks.validation.completeness import check_extent, check_periods, check_volume
from previsa.tasks.validation.continuity import check_continuity
from previsa.tasks.validation.expectations import check_rows
from previsa.tasks.validation.oddities import find_oddities

# unique_id, ds and available, of a ledger's periods that were not fully available.
Outages = Callable[[Ledger], pd.DataFrame]
# While one of these fails, the dates or the series are not known well enough to judge the history.
_BASIC = {"spelling", "date", "series", "future", "header", "other_dating"}


def validate_loads(
    loads: Sequence[Load], ledger: Ledger, settings: ReadSettings, unavailable: Outages = history.unavailable
) -> Draft:
    """The ledger with the loads, and what was found about them. Raises DataError if any of it is an error."""
    rows = sum(len(load.rows) for load in loads)
    if loads and rows + ledger.rows.count >= MANY_ROWS:
        log.info("Checking %s, and the history that they make", counted(rows, "row"))
    found = [[*load.table.findings, *check_rows(load, settings)] for load in loads]
    failed = {finding.check for findings in found for finding in findings if finding.refuses}
    if failed & _BASIC:
        refuse_errors(_by_source(loads, found))
    draft = post_loads(ledger, loads, settings)
    for findings, effects in zip(found, draft.findings, strict=True):
        findings += [] if failed else effects
    known = [id(load) for load, _ in draft.known]
    new = [number for number, load in enumerate(loads) if id(load) not in known]
    for number in [] if failed else new:
        found[number] += check_continuity(ledger, loads[number], min(load.first for load in loads))
    failed |= {
        finding.check
        for number in new
        for finding in found[number]
        if finding.check in _BASIC and finding.refuses
    }
    own = _by_source(loads, found)
    if new and not failed & _BASIC:
        latest = max(new, key=lambda number: (loads[number].last, number))
        overall = _check_history(ledger, draft.ledger, loads[latest], settings, bool(failed), unavailable)
        name = loads[latest].name if len(new) == 1 else f"The {len(new)} files together"
        own += [(name, finding) for finding in overall]
        found[latest] += overall
    refuse_errors(own)
    return draft.with_findings([found[number] for number in new])


def _by_source(loads: Sequence[Load], found: list[list[Finding]]) -> list[tuple[str, Finding]]:
    return [(load.name, finding) for load, findings in zip(loads, found, strict=True) for finding in findings]


def _check_history(
    before: Ledger, after: Ledger, load: Load, settings: ReadSettings, failed: bool, unavailable: Outages
) -> list[Finding]:
    if unworkable := check_extent(after, load):
        return [unworkable]
    lacking = unavailable(after)
    findings = list(check_periods(before, after, load, settings.accept_gaps, lacking))
    if failed or any(finding.refuses for finding in findings):
        return findings
    return [
        *findings,
        *check_volume(before, after, settings.accept_partial, lacking),
        *find_oddities(before, after, lacking),
    ]
