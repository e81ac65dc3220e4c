"""Merges previsa.toml, the environment and explicit values into checked settings."""

import json
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin

from pydantic import ValidationError

from previsa.errors import SettingsError, suggest
from previsa.redaction import redact
from previsa.settings.schema import Settings, is_list, value_type

DEFAULT_FILE = Path("previsa.toml")
PREFIX = "PREVISA_"
CONFIG_VARIABLE = PREFIX + "CONFIG"
# Kubernetes tells every pod of each Service in its namespace, also of one named previsa or previsa-mlflow.
_SERVICE_NAME = re.compile(r"\w+_(SERVICE_(HOST|PORT(_\w+)?)|PORT_\d+_(TCP|UDP|SCTP)(_(PROTO|PORT|ADDR))?)")
_SERVICE_PORT = re.compile(r"\w+_PORT=(tcp|udp|sctp)://.*")


def load_settings(config: str | Path | None = None, **overrides: Any) -> Settings:
    """Settings from `config` (else ./previsa.toml), PREVISA_* variables and `overrides`; the later wins."""
    path = config_file(config)
    given = {name: value for name, value in overrides.items() if value is not None}
    layers = [(str(path), _from_file(path))] if path else []
    return check_settings([*layers, ("the environment", _from_environment()), ("the call", given)])


def config_file(config: str | Path | None) -> Path | None:
    named = config or os.environ.get(CONFIG_VARIABLE)
    if named:
        return Path(named)
    return DEFAULT_FILE if DEFAULT_FILE.exists() else None


def check_settings(layers: list[tuple[str, Mapping[str, Any]]]) -> Settings:
    """Merges (origin, values) layers, the later winning. An error names the origin of the bad value."""
    values = {name: value for _, layer in layers for name, value in layer.items()}
    origins = {name: origin for origin, layer in layers for name in layer}
    try:
        return Settings(**values)
    except ValidationError as error:
        lines = [_explain(problem, origins) for problem in error.errors()]
        raise SettingsError(redact("\n".join(lines))) from None


def _explain(problem: Mapping[str, Any], origins: Mapping[str, str]) -> str:
    message = problem["msg"].removeprefix("Value error, ")
    if not problem["loc"]:
        return message
    name = str(problem["loc"][0])
    where = f'"{name}" in {origins.get(name, "the defaults")}'
    if problem["type"] == "extra_forbidden" and len(problem["loc"]) == 1:
        hint = suggest(name, Settings.model_fields) or " `previsa init` lists them all."
        return f"Unknown setting {where}.{hint}"
    return f"The setting {where} cannot be {problem['input']!r}: {message[0].lower()}{message[1:]}."


def _from_file(path: Path) -> dict[str, Any]:
    try:
        values = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise SettingsError(f"Cannot read the settings file {path}: {error.strerror}.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise SettingsError(f"{path} is not valid UTF-8 TOML: {error}.") from None
    for name, value in values.items():
        if name in Settings.model_fields and is_list(name):
            items = value if isinstance(value, list) else [value]
            values[name] = [_beside(path, name, item) for item in items]
        elif name in Settings.model_fields:
            values[name] = _beside(path, name, value)
    return values


def _beside(config: Path, name: str, value: Any) -> Any:
    """A scheduled run starts in another folder than the person who wrote the file."""
    is_path = item_type(name) is Path and isinstance(value, str)
    return config.parent / Path(value).expanduser() if is_path else value


def item_type(name: str) -> Any:
    """The type of a setting, or of each item of a list."""
    kind = get_args(value_type(name))[0] if is_list(name) else value_type(name)
    return get_args(kind)[0] if get_origin(kind) is Annotated else kind


def _from_environment() -> dict[str, Any]:
    values: dict[str, Any] = {}
    for variable, text in os.environ.items():
        if not variable.startswith(PREFIX) or variable == CONFIG_VARIABLE or not text:
            continue
        if _SERVICE_NAME.fullmatch(variable) or _SERVICE_PORT.fullmatch(f"{variable}={text}"):
            continue
        name = variable.removeprefix(PREFIX).lower()
        if name not in Settings.model_fields:
            known = [PREFIX + field.upper() for field in Settings.model_fields]
            raise SettingsError(f"Unknown setting {variable} in the environment.{suggest(variable, known)}")
        values[name] = _parse_list(variable, text) if is_list(name) else text
    return values


def _parse_list(variable: str, text: str) -> Any:
    if not text.lstrip().startswith("["):
        return [item.strip() for item in text.split(",")]
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise SettingsError(f"{variable} is not a valid JSON list: {error}.") from None
