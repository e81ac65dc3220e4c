"""The commented previsa.toml that `previsa init` writes."""

import json
import textwrap
from pathlib import Path
from typing import Literal, get_args, get_origin

from previsa.settings.production import ServeSettings
from previsa.settings.schema import SECTIONS, value_type

_HEADER = """\
# Previsa's settings. Remove the # from a line to change it.
# Flags beat PREVISA_* variables, which beat this file. Paths are relative to this file.
"""


def settings_template() -> str:
    lines = [_HEADER]
    for section in (*SECTIONS, ServeSettings):
        lines += [f"## {section.__doc__}", ""]
        for name, field in section.model_fields.items():
            lines += textwrap.wrap(
                describe(name, field.description), 100, initial_indent="# ", subsequent_indent="# "
            )
            default = str(field.default) if isinstance(field.default, Path) else field.default
            lines += [f"# {name} = {'...' if default is None else json.dumps(default)}", ""]
    return "\n".join(lines)


def describe(name: str, description: str | None) -> str:
    kind = value_type(name)
    kind = get_args(kind)[0] if get_origin(kind) is list else kind
    if get_origin(kind) is not Literal:
        return description or ""
    return f"{description} Choices: {', '.join(json.dumps(choice) for choice in get_args(kind))}."
