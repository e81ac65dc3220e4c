"""Try the settings, the sources, the services and the workspace, and say what to mend. Changes nothing."""

import argparse

from previsa.commands import add_settings, settings_from
from previsa.settings import SECTIONS
from previsa.settings.production import ServeSettings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("sources", nargs="*", metavar="FILE_OR_FOLDER", help="Sales to try, beside `pull`.")
    add_settings(parser, *SECTIONS, ServeSettings)


def execute(arguments: argparse.Namespace) -> None:
    from previsa.tasks.diagnosis import check_everything

    check_everything(arguments.sources, settings_from(arguments))
