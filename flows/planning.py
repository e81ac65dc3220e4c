"""The steps from a history to the tables of a run. They write nothing, so `what-if` shares them."""

from previsa.models.panel.batches import BatchRunner
from previsa.settings import Settings
from previsa.tasks.decide import decide
from previsa.tasks.launch import launch
from previsa.tasks.monitor import Monitoring, record_forecasts
from previsa.tasks.override import override
from previsa.tasks.planning.plans import Plans
from previsa.tasks.reconcile import add_up, reconcile
from previsa.tasks.storage.history import History
from previsa.tasks.storage.output import Output
from previsa.tasks.storage.runs import Run
from previsa.tasks.tournament import forecast, look_ahead


def forecast_and_decide(
    planned: History,
    plans: Plans,
    monitoring: Monitoring,
    previous: Run | None,
    settings: Settings,
    run_batches: BatchRunner,
) -> Output:
    """`planned` is the history with what successors inherit. `further` holds the tournaments for orders."""
    tournament, modelled = forecast(planned, monitoring, previous, settings, run_batches, plans.reshaped)
    further, looked_ahead = look_ahead(planned, plans, monitoring, previous, settings, run_batches)
    tournament, further, modelled = launch(planned, tournament, further, modelled, plans)
    coherent, further, reconciled = reconcile(
        planned, tournament, further, plans, monitoring, previous, settings, run_batches
    )
    final = override(planned, coherent.tournament, plans, monitoring.freshest, settings, further)
    decided = decide(planned, coherent.tournament, final, settings, run_batches)
    series = modelled.tables["series"]
    totals = add_up(planned, coherent, final.distribution, series, plans, monitoring, settings)
    recorded = record_forecasts(monitoring, planned.panel, coherent.tournament, final.forecasts)
    return modelled | looked_ahead | reconciled | final.output | decided | totals | recorded
