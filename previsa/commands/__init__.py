"""One module a command, with `add_arguments(parser)` and `execute(arguments)`; its docstring is its help.

The module `what_if` is the command `what-if`. Heavy imports stay inside `execute`, so that
`previsa --help` is quick.
"""

import argparse
from pathlib import Path
from typing import Any, get_origin

from previsa.settings import Settings, load_settings
from previsa.settings.loading import item_type
from previsa.settings.schema import is_list
from previsa.settings.section import Section
from previsa.settings.template import describe


def add_settings(parser: argparse.ArgumentParser, *wanted: type[Section] | str) -> None:
    """Adds --config, and a flag for each named setting and for each setting of a section."""
    parser.add_argument("--config", metavar="FILE", type=Path, help="Settings file (./previsa.toml).")
    for item in wanted:
        if isinstance(item, str):
            _add_flag(parser, item)
        else:
            group = parser.add_argument_group(item.__doc__)
            for name in item.model_fields:
                _add_flag(group, name)


def _add_flag(parser: argparse._ActionsContainer, name: str) -> None:
    field, kind = Settings.model_fields[name], item_type(name)
    if dict in (kind, get_origin(kind)) and is_list(name):
        return  # a list of tables fits a settings file, not a flag
    text = describe(name, field.description)
    if field.default not in (None, [], False):
        text += f" Default: {', '.join(map(str, field.default)) if is_list(name) else field.default}."
    options: dict[str, Any] = {"action": "append" if is_list(name) else "store"}
    if kind is bool:
        options = {"action": argparse.BooleanOptionalAction}
    else:
        options["metavar"] = {int: "N", float: "X", Path: "PATH"}.get(kind, "VALUE")
    flag = "--" + name.replace("_", "-")
    parser.add_argument(flag, dest=f"setting_{name}", help=text.replace("%", "%%"), **options)


def given_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    """The settings that were given as flags."""
    return {
        name.removeprefix("setting_"): value
        for name, value in vars(arguments).items()
        if name.startswith("setting_") and value is not None
    }


def settings_from(arguments: argparse.Namespace) -> Settings:
    return load_settings(arguments.config, **given_settings(arguments))
