"""List the published runs."""

import argparse

from previsa.commands import add_settings, settings_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_settings(parser, "workspace")


def execute(arguments: argparse.Namespace) -> None:
    from previsa.tasks.outputs.run_list import list_runs
    from previsa.tasks.storage.workspace import Workspace

    print(list_runs(Workspace.open(settings_from(arguments).workspace)))
