"""Keeps passwords out of any text that is shown or stored."""

import re

_URL_PASSWORD = re.compile(r"(\w://[^\s:/@]*):\S*@")
_NAMED_SECRET = re.compile(r"(?i)\b([\w-]*(?:password|passwd|pwd|secret|token|signature|sig)=)[^\s&;]+")


def redact(text: str) -> str:
    return _NAMED_SECRET.sub(r"\1***", _URL_PASSWORD.sub(r"\1:***@", text))
