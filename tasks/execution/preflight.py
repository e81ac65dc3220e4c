"""Finds the wrong settings that would otherwise show only after sales were stored."""

from previsa.models.drivers.calendar import check_region
from previsa.models.tournament.lineup import line_up
from previsa.settings import Settings
from previsa.tasks.execution.sql_connection import database


def check_before_starting(settings: Settings) -> None:
    database(settings)
    line_up(settings)
    if settings.holidays:
        check_region(settings.holidays)
