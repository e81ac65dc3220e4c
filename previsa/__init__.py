"""Sales forecasts that watch themselves for bias and say how much to stock."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from previsa.errors import DataError, PrevisaError, SettingsError

if TYPE_CHECKING:
    from previsa.notebook import ForecastResult, forecast
    from previsa.settings import Settings, load_settings

__all__ = [
    "DataError",
    "ForecastResult",
    "PrevisaError",
    "Settings",
    "SettingsError",
    "forecast",
    "load_settings",
]

# Imported on first use, so that `previsa --help` does not wait for pandas.
_HOMES = {
    "forecast": "previsa.notebook",
    "ForecastResult": "previsa.notebook",
    "Settings": "previsa.settings",
    "load_settings": "previsa.settings",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'previsa' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
