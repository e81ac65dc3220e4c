"""Write a table as CSV on stdout, or to a CSV, Parquet or XLSX file; or copy the report or workbook."""

import argparse
from pathlib import Path

from previsa.commands import add_settings, settings_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "table", metavar="TABLE", help="forecasts, alarms, orders, leaderboard, sales, ...; report; workbook"
    )
    parser.add_argument("-o", "--output", metavar="FILE", type=Path, help="The ending chooses the format.")
    parser.add_argument("--run", metavar="ID", help="An earlier run, as `previsa runs` lists it.")
    add_settings(parser, "workspace")


def execute(arguments: argparse.Namespace) -> None:
    from previsa.tasks.outputs.export import export
    from previsa.tasks.storage.workspace import Workspace

    workspace = Workspace.open(settings_from(arguments).workspace)
    export(workspace, arguments.run, arguments.table, arguments.output)
