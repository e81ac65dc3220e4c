"""Load sales, check earlier forecasts and publish new ones."""

import argparse

from previsa.commands import add_settings, settings_from
from previsa.settings import SECTIONS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "sources",
        nargs="*",
        metavar="FILE_OR_FOLDER",
        help="Sales to load; with none, run on what is stored.",
    )
    add_settings(parser, *SECTIONS)


def execute(arguments: argparse.Namespace) -> None:
    from previsa.tasks.execution.prefect_session import prefect_session
    from previsa.tasks.outputs.summary import show_run

    settings = settings_from(arguments)
    with prefect_session(settings):
        from previsa.flows import forecast_flow

        run = forecast_flow(arguments.sources, settings)
    show_run(run)
