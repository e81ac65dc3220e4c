"""Turns a sales export into rows of series, date and quantity."""

from previsa.tasks.reading.load import Habits, Load
from previsa.tasks.reading.sales import read_source

__all__ = ["Habits", "Load", "read_source"]
