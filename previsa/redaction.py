"""Keeps passwords out of any text that is shown or stored."""

import re

from pydantic import SecretStr

_URL_PASSWORD = re.compile(r"(\w://[^\s:/@]*):\S*@")
_NAMED_SECRET = re.compile(r"(?i)\b([\w-]*(?:password|passwd|pwd|secret|token|signature|sig)=)[^\s&;]+")


def redact(text: str) -> str:
    return _NAMED_SECRET.sub(r"\1***", _URL_PASSWORD.sub(r"\1:***@", text))


def conceal(source: str) -> str | SecretStr:
    """A source in a form that is safe as a flow's parameter, which Prefect stores and shows."""
    return (
        source if redact(source) == source and not re.search(r"://[^/@]*:.*@", source) else SecretStr(source)
    )


def reveal(source: str | SecretStr) -> str:
    return source.get_secret_value() if isinstance(source, SecretStr) else source
