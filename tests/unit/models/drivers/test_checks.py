from dataclasses import replace

import numpy as np
import pytest
from support.drivers import promoted_sales

from previsa.models.drivers.checks import doubts_about_drivers
from previsa.models.panel import Driver, Panel
from previsa.models.panel.periods import MONTHLY

RANDOM = np.random.default_rng(0)
SALES = RANDOM.poisson(1.0, (4, 36)).astype(float)
PANEL = replace(Panel.from_frame(promoted_sales(), MONTHLY), values=SALES)
PRICES = RANDOM.uniform(9, 11, SALES.shape)


def planned(past, value):
    return np.column_stack([past, np.full(len(past), value)])


@pytest.mark.parametrize(
    ("kind", "values", "warning"),
    [
        ("price", np.where(SALES > 0, PRICES, np.nan), "only when something sold"),
        ("number", planned(SALES * PRICES, 10), "in step with the sales"),
        ("price", planned(PRICES, 1.05), 'as to 1.05 for "S0" in 2024-01'),
        ("number", planned(PRICES, 100), "far outside"),
        ("flag", planned(SALES * 0, 1), "has no past"),
        ("price", planned(PRICES, 7), None),
        ("flag", planned(SALES > 0, 1), None),  # opening days
        ("number", planned(np.outer([0, 1, 1, 1], PRICES[0] > 10) * 20, 20), None),  # S0's first discount
    ],
)
def test_what_is_doubted(kind, values, warning):
    doubts = doubts_about_drivers(replace(PANEL, drivers=(Driver("it", kind, values.astype(np.float32)),)), 3)
    assert [warning in doubt for doubt in doubts] == ([True] if warning else [])
