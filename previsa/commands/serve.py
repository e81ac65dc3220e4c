"""Run unattended: on a schedule, and whenever a file arrives in the inbox."""

import argparse
import json

from previsa.commands import add_settings, given_settings, settings_from
from previsa.settings import SECTIONS
from previsa.settings.loading import CONFIG_VARIABLE, PREFIX, config_file
from previsa.settings.production import ServeSettings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--check", action="store_true", help="Start nothing; exit 0 if it is up already.")
    add_settings(parser, ServeSettings, *SECTIONS)


def execute(arguments: argparse.Namespace) -> None:
    from previsa.tasks.serving.supervisor import check_health, serve

    settings = settings_from(arguments)
    if arguments.check:
        check_health(settings)
        return
    # Each run loads the settings again, so flags reach it as variables.
    variables = {
        PREFIX + name.upper(): value if isinstance(value, str) else json.dumps(value)
        for name, value in given_settings(arguments).items()
    }
    if config := config_file(arguments.config):
        variables[CONFIG_VARIABLE] = str(config.absolute())
    serve(settings, variables | {f"{PREFIX}WORKSPACE": str(settings.workspace.resolve())})
