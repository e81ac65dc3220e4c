"""Set our past forecasts beside someone else's, on the same series and periods."""

import argparse
import json
from datetime import date

from previsa.commands import add_settings, settings_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--against", metavar="FILE", action="append", required=True, help="Their forecasts; may be repeated."
    )
    which = parser.add_mutually_exclusive_group()
    which.add_argument(
        "--origin",
        metavar="DATE",
        type=period,
        help="Take ours as made from sales to this period. Default: the last before their first.",
    )
    which.add_argument("--step", metavar="N", type=int, help="Take ours as made N periods ahead.")
    parser.add_argument("--statistical", action="store_true", help="Add our forecasts before overrides.")
    shape = parser.add_mutually_exclusive_group()
    shape.add_argument("--by", metavar="NAME", help="Every measure by unique_id, period, abc or a key.")
    shape.add_argument("--json", action="store_true", help="Print everything as JSON.")
    parser.add_argument("--run", metavar="ID", help="An earlier run, as `previsa runs` lists it.")
    add_settings(parser, "workspace", "decimal", "date_order", "encoding", "sheet")


def period(text: str) -> date:
    """2007-04 or 2007-04-01."""
    return date.fromisoformat(f"{text}-01" if text.count("-") == 1 else text)


def execute(arguments: argparse.Namespace) -> None:
    import pandas as pd

    from previsa.tasks.outputs.comparison import compare_forecasts, describe_comparison
    from previsa.tasks.storage.workspace import Workspace

    settings = settings_from(arguments)
    comparison = compare_forecasts(
        Workspace.open(settings.workspace).run(arguments.run),
        arguments.against,
        settings,
        origin=arguments.origin and pd.Timestamp(arguments.origin),
        step=arguments.step,
        statistical=arguments.statistical,
    )
    if arguments.json:
        print(json.dumps(comparison.to_dict(), indent=2, allow_nan=False))
    else:
        print(describe_comparison(comparison, by=arguments.by))
