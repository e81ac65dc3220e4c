"""The errors that a user can expect: a few lines that say what, where and what to do."""

from collections.abc import Iterable
from difflib import get_close_matches


class PrevisaError(Exception):
    """An expected failure, shown without a traceback."""

    exit_status = 1


class SettingsError(PrevisaError, ValueError):
    """A wrong call or setting."""

    exit_status = 2


class DataError(PrevisaError, ValueError):
    """Data that was refused. Nothing of it was stored."""

    exit_status = 3


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence naming the nearest known name, or nothing if none is near."""
    nearest = get_close_matches(name, list(known), n=1, cutoff=0.5)
    return f' Did you mean "{nearest[0]}"?' if nearest else ""
