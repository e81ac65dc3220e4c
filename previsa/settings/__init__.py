"""Typed settings. Flags beat PREVISA_* variables, which beat previsa.toml."""

from previsa.settings.loading import load_settings
from previsa.settings.schema import SECTIONS, Settings

__all__ = ["SECTIONS", "Settings", "load_settings"]
