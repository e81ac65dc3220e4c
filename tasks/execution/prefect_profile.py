"""Prefect's profiles, which count only when asked for: one left active must not redirect a scheduled run."""

import os
import tomllib
from pathlib import Path

from previsa.errors import SettingsError, suggest
from previsa.settings import Settings


def adopt_profile(settings: Settings) -> None:
    """Turns the profile into variables, as Prefect's home becomes the workspace. Those already set win."""
    named = os.environ.get("PREFECT_PROFILE")
    if not (named or settings.prefect_profile):
        return
    home = os.environ.get("PREFECT_HOME") or "~/.prefect"
    path = Path(os.environ.get("PREFECT_PROFILES_PATH") or Path(home, "profiles.toml")).expanduser()
    try:
        stored = tomllib.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise SettingsError(f"Cannot read Prefect's profiles in {path}: {reason}.") from None
    name, profiles = named or stored.get("active", ""), stored.get("profiles", {})
    if name not in profiles:
        raise SettingsError(
            f'{path} has no profile "{name}".{suggest(name, profiles)} `prefect profile ls` lists them.'
        )
    profile = profiles[name]
    if os.environ.get("PREFECT_API_URL", profile.get("PREFECT_API_URL")) != profile.get("PREFECT_API_URL"):
        return  # its login is for another server
    os.environ.setdefault("PREFECT_PROFILES_PATH", str(path.absolute()))
    for variable, value in profile.items():
        if isinstance(value, str | int | float):
            os.environ.setdefault(variable, str(value))
