"""Runs made by the pipeline's own steps, without the time that its servers and its ledger take."""

import pandas as pd

from previsa.flows.planning import forecast_and_decide
from previsa.models.overrides.adjustments import override_table
from previsa.models.panel import Panel
from previsa.models.panel.batches import local_runner
from previsa.models.panel.periods import FREQUENCIES
from previsa.settings import Settings
from previsa.tasks.execution.step import plainly
from previsa.tasks.monitor import monitor
from previsa.tasks.override import inherit
from previsa.tasks.planning.plans import Plans, item_table
from previsa.tasks.publish import publish
from previsa.tasks.reconcile import assign_groups
from previsa.tasks.storage.history import History
from previsa.tasks.storage.output import Output
from previsa.tasks.storage.workspace import locked_workspace

QUICK_MODELS = ["Naive", "SeasonalNaive", "RecentMean"]


def publish_runs(
    root, sales, *, last=0, grain="monthly", keys=(), items=None, overrides=None, warnings=(), **given
):
    """Publishes `last` + 1 runs, a period apart. Further columns of `sales` are attributes."""
    settings = Settings(workspace=root, **{"horizon": 6, "models": QUICK_MODELS} | given)
    whole, runs = Panel.from_frame(sales, FREQUENCIES[grain]), []
    described = sales.drop(columns=["ds", "y"]).drop_duplicates("unique_id")
    with locked_workspace(root) as workspace:
        for origin in whole.periods[-last - 1 :]:
            panel, previous = whole.until(origin), workspace.current()
            attributes = pd.DataFrame({"unique_id": panel.ids}).merge(described)
            checks = pd.DataFrame({"source": "sales.csv", "count": [0] + [1] * len(warnings)})
            loaded = Output({"sales": panel.to_frame(), "validation": checks}, warnings=list(warnings))
            history = History(panel, attributes, list(keys), loaded)
            plans = Plans(item_table(items), override_table(overrides))
            runs.append(_publish(history, plans, previous, workspace, settings))
    return runs


def _publish(history, plans, previous, workspace, settings):
    with plainly():
        history, planned = assign_groups(history, inherit(history, plans), plans, settings)
        monitoring = monitor(history, previous, settings, plans.items)
        output = forecast_and_decide(planned, plans, monitoring, previous, settings, local_runner())
        return publish(history.output | monitoring.output | output, history, planned, workspace, settings)


# Names that a page, a spreadsheet or a link might take for something else.
AWKWARD_NAMES = [
    "<img src=x onerror=\"document.title='run'\">",
    "</script><!--<script>",
    "=1+1",
    "'=quoted",
    "**bold** [link](x) {{ 7*7 }}",
    "007",
    "<r>a & b</r>",
    "Sabão  50% #1+2?",
    "__proto__",
    "http://shop.example/a",
]
