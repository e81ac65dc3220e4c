"""What a run with other driver files would forecast. It is no Prefect flow, and writes nothing."""

import pandas as pd

from previsa.errors import SettingsError
from previsa.flows.planning import forecast_and_decide
from previsa.models.panel.batches import local_runner
from previsa.settings import Settings
from previsa.settings.forecasting import ForecastSettings
from previsa.settings.monitoring import MonitorSettings
from previsa.tasks.execution.step import plainly
from previsa.tasks.ledger import build_history
from previsa.tasks.monitor import monitor
from previsa.tasks.override import inherit, read_plans
from previsa.tasks.reconcile import assign_groups
from previsa.tasks.storage.history import history_of
from previsa.tasks.storage.ledger import Ledger, read_ledger
from previsa.tasks.storage.ledger.posting import Draft
from previsa.tasks.storage.runs import Run
from previsa.tasks.storage.workspace import Workspace
from previsa.tasks.validation.drivers import add_driver_files


def try_plan(workspace: Workspace, run: Run, given: Settings) -> tuple[pd.DataFrame, list[str]]:
    """The `forecasts` with `given.driver_file`, and the warnings that `run` did not have.

    All else is as in `run`, whose recipes are refitted, so that only the plan makes a difference.
    """
    settings, ledger = _as_in(run, given), read_ledger(workspace.ledger)
    _check_unchanged(ledger, run, settings)
    draft = add_driver_files(Draft(ledger, named_before=ledger.named), settings.driver_file, settings)
    if draft.notes and not draft.driver_postings:
        raise SettingsError("\n".join([*draft.notes, f"Run {run.id} has {', '.join(ledger.named.columns)}."]))
    with plainly():
        history = build_history(draft, run, settings)
        plans = read_plans(history, run, settings)
        history, planned = assign_groups(history, inherit(history, plans), plans, settings)
        monitoring = monitor(history, run, settings, plans.items)
        output = forecast_and_decide(planned, plans, monitoring, run, settings, local_runner(settings.jobs))
    warnings = history.output.warnings + output.warnings
    return output.tables["forecasts"], [text for text in warnings if text not in run.manifest["warnings"]]


def _as_in(run: Run, given: Settings) -> Settings:
    names = {*ForecastSettings.model_fields, *MonitorSettings.model_fields} - {"jobs"}
    used = {name: value for name, value in run.manifest["settings"].items() if name in names}
    return Settings(**given.model_dump(exclude={*names, "items", "overrides", "receipts"}) | used)


def _check_unchanged(ledger: Ledger, run: Run, settings: Settings) -> None:
    if not ledger.named.drivers:
        raise SettingsError(
            f"Run {run.id} has no drivers to plan with. Name them: `previsa run --drivers NAME`."
        )
    if (
        not ledger.standing
        or history_of(ledger, 0, settings.horizon).fingerprint != run.manifest["fingerprint"]
    ):
        raise SettingsError(
            f"The stored sales or drivers are no longer those of run {run.id}, so a difference would not be "
            "the plan's alone. Publish them first with `previsa run`."
        )
