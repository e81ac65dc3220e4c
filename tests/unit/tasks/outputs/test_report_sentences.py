from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
from openpyxl import load_workbook
from support.runs import publish_runs
from support.sales import seasonal_sales

from previsa.models.hierarchy.methods import METHODS
from previsa.models.overrides.launch_list import launch_table
from previsa.models.panel.periods import WEEKLY
from previsa.models.tournament.hypotheses import HYPOTHESES
from previsa.tasks.outputs.report import levels
from previsa.tasks.outputs.report.effects import overall_effects, read_effects, series_effects
from previsa.tasks.outputs.report.explanation import SUPPOSING, explain
from previsa.tasks.outputs.report.figures import Figures
from previsa.tasks.planning.plans import Plans


def test_every_hypothesis_and_method_has_its_words():
    assert set(HYPOTHESES) <= set(SUPPOSING) and set(METHODS) == set(levels.METHODS)


def test_each_kind_of_effect_is_put_in_a_planners_terms():
    rows = [
        ("promo", "uplift", 0.5, 0.4, 0.6, -0.1),
        ("price", "elasticity", -2.0, -3.0, -1.0, 0.0),
        ("adverts", "uplift per unit", 0.0002, 0.0001, 0.0003, 0.0),
        ("noise", "uplift", 0.3, -0.1, 0.7, 0.0),
        ("open", "closed when off", -1.0, -1.0, -1.0, 0.0),
        ("Easter", "uplift", -0.2, -0.3, -0.1, np.nan),
        ("Labour Day", "uplift", 0.01, 0.005, 0.015, np.nan),
    ]
    table = pd.DataFrame(rows, columns=["driver", "kind", "effect", "lo-95", "hi-95", "after"])
    excerpt = SimpleNamespace(table=lambda *_: table.assign(unique_id="A"))
    figures = SimpleNamespace(excerpt=excerpt, ids=pd.Index(["A"]), frequency=WEEKLY)
    effects = read_effects(figures)
    assert series_effects(figures, effects)[0] == [
        "“promo” goes with 50.0% more sales (95% range +40.0% to +60.0%), "
        "and with 10.0% fewer sales in the week after.",
        "A 10% cut in “price” goes with 23.5% more sales (95% range +11.1% to +37.2%).",
        "A rise of 100 in “adverts” goes with 2.0% more sales (95% range +1.0% to +3.0%).",
        "“noise” shows no clear effect.",
        "Nothing sells when “open” is off.",
        "“Easter” goes with 20.0% fewer sales (95% range −30.0% to −10.0%).",
    ]
    assert list(overall_effects(effects))[3:] == [
        "“noise” shows no clear effect in any series.",
        "Nothing sells when “open” is off in 1 series.",
    ]


def test_a_new_product_is_explained_by_its_plan_and_is_no_override(tmp_path, monkeypatch):
    plan = pd.DataFrame([{"unique_id": "New", "launch": "2022-02-01", "like": "S000", "share": 0.5}])
    monkeypatch.setattr("support.runs.Plans", partial(Plans, launches=launch_table(plan)))
    (run,) = publish_runs(tmp_path, seasonal_sales(2, 24))
    assert explain(Figures.of(run), run.table("leaderboard"))[0] == (
        "It is a new product, planned as 50% of S000, that goes on sale on 1 Feb 2022, "
        "and all of its forecast follows the planners’ launch plan."
    )
    row = load_workbook(run.path / "planner.xlsx")["Forecasts"][2]
    assert row[0].value == "New" and not any(cell.font.b for cell in row)
