"""Make an earlier run the current one."""

import argparse

from previsa.commands import add_settings, settings_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", metavar="ID", help="A run, as `previsa runs` lists it.")
    add_settings(parser, "workspace", "project", "publish_to")


def execute(arguments: argparse.Namespace) -> None:
    from previsa.tasks.serving.rollback import roll_back

    run = roll_back(arguments.run, settings_from(arguments))
    print(f"Run {run.id} is current, with sales to {run.frequency.label(run.origin)}.")
