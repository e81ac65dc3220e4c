"""The steps that bring the plans into a run."""

from dataclasses import replace

import pandas as pd

from previsa.models.overrides import ancestors, inherit_history
from previsa.settings import Settings
from previsa.tasks.history import History
from previsa.tasks.ingestion import history_with
from previsa.tasks.planning.columns import Naming
from previsa.tasks.planning.item_file import read_items
from previsa.tasks.planning.override_file import read_overrides
from previsa.tasks.planning.plans import Plans
from previsa.tasks.reading import Load
from previsa.tasks.step import step
from previsa.tasks.workspace import Workspace


@step("Read plans")
def read_plans(loads: list[Load], workspace: Workspace, settings: Settings) -> Plans:
    """The previous run's plans, with the files that this run was given. A bad file is refused here."""
    plans = Plans.left_by(workspace.current())
    if not (settings.items or settings.overrides):
        return plans
    history = history_with(loads, workspace, settings)
    naming = Naming(history.keys, history.panel.frequency, history.panel.origin.weekday())
    if settings.items:
        plans = plans.with_items(*read_items(settings.items, naming, settings))
    if settings.overrides:
        plans = plans.with_overrides(*read_overrides(settings.overrides, plans.overrides, naming, settings))
    return plans


@step("Inherit histories")
def inherit(history: History, plans: Plans) -> History:
    """The history to forecast from. The `sales` table in it stays as it was."""
    panel = inherit_history(history.panel, plans.overrides)
    if len(panel.ids) == len(history.panel.ids):
        return replace(history, panel=panel)
    rows = {row["unique_id"]: row for row in history.attributes.to_dict("records")}
    for heir, older in ancestors(plans.overrides).items():
        sold = [name for name in older if name in rows]
        if sold and heir not in rows:
            keys = zip(history.keys, heir.split("/", len(history.keys) - 1), strict=False)
            rows[heir] = rows[sold[0]] | dict(keys) | {"unique_id": heir}
    attributes = pd.DataFrame([rows[name] for name in panel.ids], columns=history.attributes.columns)
    return replace(history, panel=panel, attributes=attributes)
