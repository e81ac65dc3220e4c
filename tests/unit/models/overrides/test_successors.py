"""What a successor inherits, and what it keeps of its own."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.tournaments import hold, panel_of

from previsa.models.overrides.adjustments import apply_overrides, override_table
from previsa.models.overrides.successors import inherit_history
from previsa.models.panel.panel import Driver


def succession(old, new, **columns):
    return override_table(pd.DataFrame({"unique_id": old, "successor": new, **columns}))


def test_a_successor_inherits_availability_drivers_and_attributes():
    panel = replace(
        panel_of({"A": [6, 0, 6, 0], "B": [2, 4], "C": [1, 1, 1, 1]}),
        available=np.array([[1, 0, 1, 0], [0, 0, 1, 1], [1, 1, 0.5, 1]]),
        drivers=(
            Driver("price", "price", np.array([[8, 8, 8, 8, 8], [np.nan, np.nan, 12, 12, 11], [3] * 5])),
            Driver("holiday", "flag", np.ones((1, 5))),
        ),
        attributes={"family": np.array(["old", "new", "other"], object)},
    )
    found = inherit_history(panel, succession(["A", "C"], ["B", "B2"]))
    assert found.ids.tolist() == ["A", "B", "B2", "C"]
    assert found.available[1:3].tolist() == [[1, 0, 1, 1], [1, 1, 0.5, 1]]
    assert found.drivers[0].values[1:3].tolist() == [[8, 8, 9, 12, 11], [3] * 5]
    assert found.drivers[1].values.shape == (1, 5)
    assert found.attributes["family"].tolist() == ["old", "new", "other", "other"]
    assert panel.available[1].tolist() == [0, 0, 1, 1]


def test_an_item_on_sale_keeps_its_own_spread_until_it_takes_over():
    random = np.random.default_rng(0)
    sales = {f"old{n}": random.normal(1000, 30, 48) for n in range(10)}
    panel = panel_of(sales | {f"new{n}": random.normal(200, 50, 48) for n in range(10)})
    plans = succession(panel.ids[10:], panel.ids[:10], phase_out=panel.future(10)[-1])
    planned, settings = inherit_history(panel, plans), {"horizon": 12, "models": ["RecentMean"]}
    alone = hold(panel, **settings).distribution
    named = apply_overrides(planned, hold(planned, **settings), plans, set()).distribution
    before, after = ((one.quantile(0.95) - one.point)[:10] for one in (alone, named))
    assert after[:, :9].mean() == pytest.approx(before[:, :9].mean(), rel=0.1)
    assert named.point[:10, 9:].mean() == pytest.approx(1200, rel=0.03) and not named.mean[10:, 9:].any()
    assert after[:, 9:].mean() == pytest.approx(1.645 * np.hypot(30, 50), rel=0.25)
