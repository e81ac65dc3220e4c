"""Reads the file of lead times, costs and stock."""

from pathlib import Path

import numpy as np
import pandas as pd

from previsa.errors import DataError
from previsa.models.panel.periods import DAILY, Frequency
from previsa.settings import Settings
from previsa.tasks.planning.columns import LARGEST_NUMBER, Naming, conflicting, unread_columns, without_total
from previsa.tasks.planning.launch_file import launch_columns
from previsa.tasks.planning.plans import ATTRIBUTE, item_table
from previsa.tasks.reading.findings import listed
from previsa.tasks.reading.numbers import holds_numbers
from previsa.tasks.reading.side_files import SideFile, read_side_file
from previsa.tasks.reading.vocabulary import squeeze

# Each number, and what else its column may be called.
NAMES = {
    "lead_time": ("lead",),
    "lead_time_variance": ("lead_time_var",),
    "lead_time_sd": ("lead_time_std", "lead_time_deviation"),
    "review_period": ("review", "review_interval"),
    "service_level": ("service",),
    "shortage_cost": ("underage_cost", "cost_short", "unit_short_cost", "stockout_cost", "cu"),
    "excess_cost": ("overage_cost", "cost_over", "unit_over_cost", "co"),
    "order_cost": ("ordering_cost", "setup_cost"),
    "holding_cost": ("carrying_cost",),
    "backorder_cost": (),
    "production_rate": (),
    "on_hand": ("stock_on_hand", "stock", "inventory"),
    "on_order": ("stock_on_order",),
    "pack_size": ("pack", "case_pack"),
    "minimum_order": ("min_order", "moq", "minimum_order_quantity", "min_order_quantity", "min_order_qty"),
    "unit_value": ("value_per_unit",),
}
COUNTED_ON = ("counted_on", "count_date", "stock_date")
# The power of time in a number's unit, where a column's name may give that unit.
TIME_POWERS = {
    "lead_time": 1,
    "lead_time_variance": 2,
    "lead_time_sd": 1,
    "review_period": 1,
    "holding_cost": -1,
    "backorder_cost": -1,
    "production_rate": -1,
}
DAYS = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "quarter": 365.25 / 4, "year": 365.25}
POSITIVE = ("shortage_cost", "excess_cost", "holding_cost", "backorder_cost", "production_rate")
LONGEST_YEARS = 5


def read_items(path: Path, naming: Naming, settings: Settings) -> tuple[pd.DataFrame, list[str]]:
    """The items, with times in periods, and warnings."""
    side = without_total(read_side_file(path, settings, sheet="Items"))
    items, columns = pd.DataFrame({"unique_id": side.ids(naming.keys)}), {}
    for name in NAMES:
        items[name] = np.nan
        if found := _find(side, name, naming.frequency):
            columns[name], factor = found
            items[name] = side.numbers(columns[name], percent=name == "service_level") * factor
    items["counted_on"] = pd.NaT
    if dated := side.table.find(*COUNTED_ON):
        columns["counted_on"], items["counted_on"] = dated, side.dates(dated)
    keys, level = side.key_columns(naming.keys), items["service_level"]
    grouped = {side.table.find(name) for group in settings.groups for name in group.split("/")}
    launching = launch_columns(side)
    others = [column for column in side.table.columns if column not in (*keys, *columns.values(), *launching)]
    # Sales in cases are turned into units by these.
    sizes = {side.table.find(unit.rpartition("=")[2]) for unit in settings.units}
    sizes = {column for column in others if column in sizes or squeeze(column).startswith("unitsper")}
    described = [
        column for column in others if column in grouped or not holds_numbers(side.table.cells[column])
    ]
    if not (columns or described or sizes or launching):
        raise DataError(
            f"{side.table.name} says nothing about its items. It needs lead_time, service_level, "
            f"or shortage_cost and excess_cost.\nIts columns: {listed(side.table.columns)}."
        )
    items["service_level"] = level.mask(level >= 50, level / 100)
    for rows, names, problem in _faults(items, naming.frequency):
        side.reject(rows, [*keys, *(columns[name] for name in names if name in columns)], problem)
    for column in described:
        items[ATTRIBUTE + column] = side.text(column)
        if column in grouped:
            twice = conflicting(items[["unique_id", ATTRIBUTE + column]], ["unique_id"])
            side.reject(twice, [*keys, column], "an item is listed in two groups. Keep one.")
    side.finish()
    # A service level of the item's own goes before its costs.
    shortage = items["shortage_cost"].where(items["service_level"].isna())
    excess = items["excess_cost"].fillna(
        items["holding_cost"] * items["review_period"].fillna(1).clip(lower=1)
    )
    items = items.assign(
        service_level=items["service_level"].fillna((shortage / (shortage + excess)).clip(1e-6, 1 - 1e-6)),
        shortage_cost=shortage,
        excess_cost=excess.where(shortage.notna()),
        looks_like_days=_like_days(items, columns, naming.frequency),
        lead_time_variance=items["lead_time_variance"].fillna(items["lead_time_sd"] ** 2),
        pack_size=items["pack_size"].mask(items["pack_size"] == 0),
    )
    warnings = unread_columns(
        side, [*keys, *columns.values(), *grouped, *sizes, *launching], [*NAMES, "counted_on"]
    )
    return item_table(items.drop_duplicates("unique_id")), warnings


def _days_in(frequency: Frequency) -> float:
    return frequency.days + frequency.months * DAYS["month"]


def _find(side: SideFile, name: str, frequency: Frequency) -> tuple[str, float] | None:
    """The column of a number, and the factor that turns its unit of time into periods."""
    power, endings = TIME_POWERS.get(name, 0), {"": 1.0}
    for unit, days in DAYS.items() if power else ():
        endings[f"_{unit}s" if power > 0 else f"_per_{unit}"] = (days / _days_in(frequency)) ** power
    found = {
        column: factor
        for stem in (name, *NAMES[name])
        for ending, factor in endings.items()
        if (column := side.table.find(stem + ending))
    }
    if len(found) > 1:
        raise DataError(f"{side.table.name}: {listed(list(found))} each give the {name}. Keep one.")
    return next(iter(found.items()), None)


def _like_days(items: pd.DataFrame, columns: dict[str, str], frequency: Frequency) -> pd.Series:
    """Times without a unit that are over half a year, or a column of whole weeks written in days."""
    doubtful = pd.Series(False, items.index)
    for name in {"lead_time", "review_period"} & columns.keys() if frequency != DAILY else ():
        if not squeeze(columns[name]).endswith(tuple(f"{unit}s" for unit in DAYS)):
            times = items[name].where(items[name] > 0)
            doubtful |= times * _days_in(frequency) > DAYS["year"] / 2
            doubtful |= times.notna() & (times.dropna() % 7 == 0).all()
    return doubtful


def _faults(items: pd.DataFrame, frequency: Frequency) -> list[tuple[pd.Series, list[str], str]]:
    """Rows that cannot be right, the numbers to show of them, and what is wrong."""
    level, costs, times = (
        items["service_level"],
        ["shortage_cost", "excess_cost"],
        ["lead_time", "review_period"],
    )
    held = items["shortage_cost"].notna() & items["holding_cost"].notna()
    spreads = ["lead_time_variance", "lead_time_sd"]
    unsigned = [name for name in NAMES if name not in (*POSITIVE, "on_hand", "service_level")]
    return [
        (conflicting(items, ["unique_id"]), [], "an item is listed twice, with different numbers. Keep one."),
        *((items[name] < 0, [name], f"{name} cannot be negative.") for name in unsigned),
        *((items[name] <= 0, [name], f"{name} must be above zero, or empty.") for name in POSITIVE),
        *(
            (items[name].abs() > LARGEST_NUMBER, [name], f"{name} is too large to be meant.")
            for name in NAMES
        ),
        (
            (level <= 0) | (level >= 1),
            ["service_level"],
            "a service level lies between 0 and 1, as 0.95 or 95%.",
        ),
        (
            level.isna() & (items[costs].count(axis=1) == 1) & ~held,
            costs,
            "a service level from costs needs both shortage_cost and excess_cost.",
        ),
        (
            items[spreads].count(axis=1) == 2,
            spreads,
            "give the lead time's variance or its deviation, not both.",
        ),
        (
            items[times].sum(axis=1) * _days_in(frequency) > LONGEST_YEARS * DAYS["year"],
            times,
            f"lead time and review period exceed {LONGEST_YEARS} years. They count {frequency.noun}s: "
            "for days, name the column lead_time_days or review_period_days.",
        ),
    ]
