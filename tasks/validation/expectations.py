"""The Great Expectations suite that the rows of each load must pass: ours, then the user's."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from previsa.errors import SettingsError
from previsa.models.panel.periods import DAY
from previsa.settings.inputs import ReadSettings
from previsa.tasks.reading import Load, limits
from previsa.tasks.reading.findings import Finding, Severity, listed
from previsa.tasks.reading.grid import distinct
from previsa.tasks.reading.load import today
from previsa.tasks.reading.numbers import holds_numbers, parse_numbers
from previsa.tasks.validation.suite import Check, run_suite

_SEVERITIES: dict[str, Severity] = {"error": "error", "critical": "error", "warning": "warning"}
# Great Expectations takes 100 bytes for each row of a batch.
BATCH_ROWS = 2_000_000
_COLUMN_ARGUMENTS = ("column", "column_A", "column_B", "column_list")


def check_rows(load: Load, settings: ReadSettings) -> list[Finding]:
    # Codes, because Great Expectations would turn millions of ids into Python strings.
    codes = load.rows["unique_id"].cat.codes
    parts = {name: distinct(load.table.cells[column])[0] for name, column in _parts(load).items()}
    columns = {"unique_id": codes.where(codes >= 0), "ds": load.rows["ds"], "y": load.rows["y"]}
    frame = pd.DataFrame(columns | parts, copy=False)
    findings = run_suite(load, _in_batches(frame, codes), list(_own_checks(load, settings)))
    if parts and load.layout.drivers and not settings.sum_repeats:
        others = [name for name, column in _parts(load).items() if column in load.layout.parts]
        rows = frame.duplicated(["unique_id", "ds", *others]) & ~frame.duplicated(["unique_id", "ds", *parts])
        summary = f"rows of one series and {load.grain.noun} differ in a driver, and were added up."
        shown = [*load.layout.keys, *load.layout.dates, *load.layout.drivers.values()]
        findings.append(load.table.finding("split_by_driver", "warning", rows.to_numpy(), shown, summary))
    if settings.expectations:
        checks = [_users_check(load, given) for given in settings.expectations]
        findings += run_suite(load, [_users_frame(load, checks)], checks)
    return findings


def _in_batches(frame: pd.DataFrame, series: pd.Series) -> Iterator[pd.DataFrame]:
    """Of whole series, which is all that our own checks compare. The user's may need every row at once."""
    count = -(-len(frame) // BATCH_ROWS)
    batches = series % np.int32(count)
    return (frame[batches == number] for number in np.sort(batches.unique()))


def _parts(load: Load) -> dict[str, str]:
    """The columns in which totals of one series and period may differ, as sales and returns do."""
    columns = [] if load.layout.itemised else [*load.layout.parts, *load.layout.drivers.values()]
    return {f"part {number}": column for number, column in enumerate(columns)}


def _own_checks(load: Load, settings: ReadSettings) -> Iterator[Check]:
    layout, not_null, between = (
        load.layout,
        "expect_column_values_to_not_be_null",
        "expect_column_values_to_be_between",
    )
    whole_row = [*layout.keys, *layout.dates, layout.quantity]
    dates = "dates cannot be read, or are not spelled like the others."
    yield Check("date", not_null, {"column": "ds"}, f"{dates} Fix them, or see --date.", layout.dates)
    blank = (load.table.cells[layout.quantity] == "").any()
    advice = (
        "Fix them, or read blanks as no sales with --accept-gaps." if blank else "Fix them and load again."
    )
    yield Check(
        "quantity", not_null, {"column": "y"}, f"quantities are not numbers. {advice}", [layout.quantity]
    )
    yield Check(
        "series", not_null, {"column": "unique_id"}, f"rows have a blank {listed(layout.keys)}.", whole_row
    )
    yield Check(
        "size",
        between,
        {"column": "y", "min_value": -limits.QUANTITY, "max_value": limits.QUANTITY},
        f"quantities are beyond {limits.QUANTITY:,}, which is the limit. Is it a barcode?",
        [layout.quantity],
    )
    if load.through is None and load.rows["ds"].notna().any():
        yield Check(
            "future",
            between,
            {"column": "ds", "max_value": (today() + DAY).to_pydatetime()},
            "sales are dated in the future. Fix the year or the --date-order, or say with --through DATE "
            "where the real sales end.",
            layout.dates,
        )
    if not layout.itemised and not settings.sum_repeats:
        yield Check(
            "repeats",
            "expect_compound_columns_to_be_unique",
            {"column_list": ["unique_id", "ds", *_parts(load)], "ignore_row_if": "any_value_is_missing"},
            f"a series has several totals for one {load.grain.noun}. Remove the copies, name the columns "
            "that tell them apart with --key, or keep those that are sales with --where. "
            "Only if all are sales of their own, add them up with --sum-repeats.",
            whole_row,
        )


def _users_check(load: Load, given: dict[str, Any]) -> Check:
    arguments = dict(given)
    kind, severity = arguments.pop("type", None), arguments.pop("severity", "error")
    if not isinstance(kind, str) or severity not in ("error", "critical", "warning"):
        raise SettingsError(
            f'Each of the expectations needs a type, and a severity of "error" or "warning": {given}.'
        )
    roles = {"unique_id": load.layout.keys, "ds": load.layout.dates, "y": [load.layout.quantity]}
    shown = [
        column
        for name in _columns_named(arguments)
        for column in (roles[name] if name in roles else [load.table.require(name, kind)])
    ]
    described = ", ".join(f"{name} = {value}" for name, value in arguments.items())[:200]
    return Check(kind, kind, arguments, f"{kind} failed ({described}).", shown, _SEVERITIES[severity])


def _columns_named(arguments: dict[str, Any]) -> list[str]:
    values = [arguments[name] for name in _COLUMN_ARGUMENTS if name in arguments]
    return [str(name) for value in values for name in (value if isinstance(value, list) else [value])]


def _users_frame(load: Load, checks: list[Check]) -> pd.DataFrame:
    """unique_id, ds, y, and the columns of the file that a check names. Labels stay text."""
    table, layout = load.table, load.layout
    frame = load.rows.astype({"unique_id": object})
    for name in {name for check in checks for name in _columns_named(check.arguments)} - set(frame):
        column = table.require(name, "an expectation")
        cells = table.cells[column]
        if column == layout.quantity or [column] == layout.dates:
            frame[name] = frame["y" if column == layout.quantity else "ds"]
        elif column not in (*layout.keys, *layout.labels, layout.document) and holds_numbers(cells):
            frame[name] = parse_numbers(
                cells, table.stored_numbers.get(column), usual=load.habits.decimal
            ).values
        else:
            frame[name] = cells.astype(object).where(cells != "", None)
    return frame
