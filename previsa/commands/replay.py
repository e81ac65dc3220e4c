"""Run as though the last periods of a file had arrived one by one."""

import argparse

from previsa.commands import add_settings, settings_from
from previsa.settings import SECTIONS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="FILE", help="The whole sales history.")
    parser.add_argument("--last", metavar="N", type=int, required=True, help="Periods to replay.")
    add_settings(parser, *SECTIONS)


def execute(arguments: argparse.Namespace) -> None:
    from previsa.tasks.execution.prefect_session import prefect_session
    from previsa.tasks.outputs.summary import show_run

    settings = settings_from(arguments)
    with prefect_session(settings):
        from previsa.flows import replay_flow

        run = replay_flow(arguments.source, arguments.last, settings)
    show_run(run)
