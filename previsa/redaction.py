"""Keeps passwords out of any text that is shown or stored."""

import re

_URL_PASSWORD = re.compile(r"(\w://[^\s:/]*):\S*@")
# A text that is one URL may have spaces in its password.
_WHOLE_URL_PASSWORD = re.compile(r"\A([\w+]+://[^\s:/]*):.*@(?=\S*\Z)")
_NAMED_SECRET = re.compile(
    r"(?i)\b([\w%-]*(?:password|passwd|pwd|secret|token|signature|sig|(?:api|access|account)_?key)(?:=|%3D))[^\s&;]+"
)


def redact(text: str) -> str:
    text = _URL_PASSWORD.sub(r"\1:***@", _WHOLE_URL_PASSWORD.sub(r"\1:***@", text))
    return _NAMED_SECRET.sub(r"\1***", text)
