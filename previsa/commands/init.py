"""Write a commented previsa.toml."""

import argparse
from pathlib import Path

from previsa.errors import SettingsError
from previsa.settings.loading import DEFAULT_FILE
from previsa.settings.template import settings_template


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", metavar="FILE", type=Path, default=DEFAULT_FILE, help="File to write.")


def execute(arguments: argparse.Namespace) -> None:
    try:
        with arguments.config.open("x", encoding="utf-8") as file:
            file.write(settings_template())
    except OSError as error:
        raise SettingsError(
            f"Cannot write {arguments.config}: {error.strerror}. Name another file with --config."
        ) from None
    print(f"Wrote {arguments.config}")
