"""All settings in one flat model, and what their types say about how to spell them."""

from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from previsa.settings.drivers import DriverSettings
from previsa.settings.forecasting import ForecastSettings
from previsa.settings.inputs import InputSettings, ReadSettings
from previsa.settings.monitoring import MonitorSettings
from previsa.settings.production import ProductionSettings, ServeSettings
from previsa.settings.stock import StockSettings

SECTIONS = (
    InputSettings,
    DriverSettings,
    ForecastSettings,
    MonitorSettings,
    StockSettings,
    ProductionSettings,
)


class Settings(
    ReadSettings,
    ForecastSettings,
    MonitorSettings,
    StockSettings,
    ProductionSettings,
    ServeSettings,
):
    """Everything that a run can be told. Make one with `load_settings`."""


def value_type(name: str) -> Any:
    """The type of a setting when it is given."""
    annotation = Settings.model_fields[name].annotation
    if get_origin(annotation) in (Union, UnionType):
        annotation = next(option for option in get_args(annotation) if option is not NoneType)
    return get_args(annotation)[0] if get_origin(annotation) is Annotated else annotation


def is_list(name: str) -> bool:
    return get_origin(value_type(name)) is list
