"""Hands out a table, the report or the planner's workbook, for a person or another program."""

import csv
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import pandas as pd

from previsa.errors import SettingsError, suggest
from previsa.escaping import escape_formulas
from previsa.models.panel.long_table import Table, as_long, whole
from previsa.tasks.outputs.spreadsheet import add_table, check_rows, new_workbook
from previsa.tasks.storage.atomic import staged
from previsa.tasks.storage.parquet import write_parquet
from previsa.tasks.storage.runs import Run
from previsa.tasks.storage.workspace import Workspace

DOCUMENTS = {"report": "report.html", "workbook": "planner.xlsx"}


def export(workspace: Workspace, run_id: str | None, name: str, target: Path | None) -> None:
    """Writes the table or document `name` to `target`, whole or not at all; without one, CSV to stdout."""
    run = workspace.run(run_id)
    known = [*run.table_names, *DOCUMENTS]
    if name not in known:
        raise SettingsError(
            f'Run {run.id} has no table "{name}".{suggest(name, known)}\nChoose from: {", ".join(known)}.'
        )
    if target and any(target.resolve().is_relative_to(kept) for kept in (run.path.parent, workspace.ledger)):
        raise SettingsError(
            f"{target} lies among the runs and loads, which are never rewritten. Name another."
        )
    if name in DOCUMENTS:
        _copy_document(run, name, target)
    else:
        export_table(run.long_table(name), name, target)


def export_table(table: Table, name: str, target: Path | None) -> None:
    if target is None:
        _write_csv(table, name, sys.stdout.buffer)
        return
    write = WRITERS.get(target.suffix.lower())
    if write is None:
        raise SettingsError(f"Cannot tell the format of {target}. End its name in {', '.join(WRITERS)}.")
    with _replacing(target) as draft:
        write(table, name, draft)


def _copy_document(run: Run, name: str, target: Path | None) -> None:
    source = run.path / DOCUMENTS[name]
    if target is None or target.suffix.lower() != source.suffix:
        raise SettingsError(
            f"The {name} needs a {source.suffix} file: previsa export {name} -o {source.name}"
        )
    if not source.exists():
        raise SettingsError(f"Run {run.id} has lost its {source.name}. `previsa run` writes a new one.")
    with _replacing(target) as draft:
        shutil.copyfile(source, draft)


@contextmanager
def _replacing(target: Path) -> Iterator[Path]:
    if not target.parent.is_dir():
        raise SettingsError(f"Cannot write {target}: there is no folder {target.parent}. Make it first.")
    try:
        with staged(target.resolve()) as draft:
            yield draft
            if target.is_file():
                shutil.copymode(target, draft)
    except OSError as error:
        raise SettingsError(
            f"Cannot write {target}: {error.strerror or error}. It was left as it was."
        ) from None


def _write_csv(table: Table, name: str, target: Path | BinaryIO) -> None:
    if isinstance(target, Path):
        with target.open("wb") as file:
            return _write_csv(table, name, file)
    # The csv module leaves a lone carriage return unquoted, and a spreadsheet would start a new row there.
    quoting = csv.QUOTE_NONNUMERIC if any(map(_breaks_rows, as_long(table))) else csv.QUOTE_MINIMAL
    for place, chunk in enumerate(as_long(table)):
        escape_formulas(chunk).to_csv(
            target, index=False, header=place == 0, lineterminator="\n", quoting=quoting, mode="wb"
        )


def _breaks_rows(table: pd.DataFrame) -> bool:
    texts = (
        table[column].dropna().unique() for column in table.select_dtypes(["object", "string", "category"])
    )
    return any("\r" in str(text) for column in (table.columns, *texts) for text in column)


def _write_parquet(table: Table, name: str, target: Path) -> None:
    write_parquet(table, target, "snappy")  # which every reader of Parquet knows


def _write_xlsx(table: Table, name: str, target: Path) -> None:
    check_rows(name, sum(map(len, as_long(table))))
    with new_workbook(target) as book:
        add_table(book, name, whole(table))


WRITERS: dict[str, Callable[[Table, str, Path], None]] = {
    ".csv": _write_csv,
    ".parquet": _write_parquet,
    ".xlsx": _write_xlsx,
}
