"""Decides which models each series deserves, and forecasts with them."""

from previsa.models.tournament.contest import hold_tournament
from previsa.models.tournament.result import Tournament

__all__ = ["Tournament", "hold_tournament"]
