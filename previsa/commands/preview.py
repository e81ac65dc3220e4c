"""Show how sales would be read, as CSV. Nothing is stored."""

import argparse
import sys
from pathlib import Path

from previsa.commands import add_settings, settings_from
from previsa.console import log
from previsa.settings.drivers import DriverSettings
from previsa.settings.inputs import InputSettings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("sources", nargs="+", metavar="FILE", help="A file, a folder or a URL.")
    parser.add_argument(
        "--workspace",
        metavar="DIR",
        type=Path,
        help="Show the history that loading into this workspace would make.",
    )
    add_settings(parser, InputSettings, DriverSettings, "items")


def execute(arguments: argparse.Namespace) -> None:
    from previsa.escaping import escape_formulas
    from previsa.tasks.reading.exports import read_sources
    from previsa.tasks.storage.history import history_of, log_history
    from previsa.tasks.storage.ledger import Ledger, read_ledger
    from previsa.tasks.storage.workspace import MARKER, Workspace
    from previsa.tasks.validation.drivers import validate_with_drivers

    settings, root = settings_from(arguments), arguments.workspace
    ledger = read_ledger(Workspace.open(root).ledger) if root and (root / MARKER).exists() else Ledger()
    loads = read_sources(arguments.sources, ledger.habits, settings)
    draft = validate_with_drivers(loads, settings.driver_file, ledger, settings)
    history = history_of(draft.ledger, ledger.last_number)
    log_history(history)
    for warning in history.output.warnings:
        log.warning("%s", warning)
    style = {"index": False, "float_format": "%.15g", "date_format": "%Y-%m-%d", "lineterminator": "\n"}
    for number, sales in enumerate(history.output.long_tables["sales"]):
        sys.stdout.buffer.write(escape_formulas(sales).to_csv(header=number == 0, **style).encode())
