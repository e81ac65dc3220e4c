"""The step from statistical forecasts to the final ones."""

from previsa.models.tournament import Tournament
from previsa.tasks.step import Output, step


@step("Decide")
def decide(tournament: Tournament) -> Output:
    return Output({"forecasts": tournament.forecasts.assign(statistical=tournament.forecasts["forecast"])})
