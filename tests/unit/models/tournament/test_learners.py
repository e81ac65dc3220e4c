from dataclasses import replace

import numpy as np
from support.tournaments import panel_of, seasonal

from previsa.models.drivers.demand import Demand
from previsa.models.panel.origins import Origins
from previsa.models.preparation.demand import Family
from previsa.models.tournament.knowledge import Known


def test_empty_shelves_are_told_from_slow_sales_without_preparing_the_series():
    random, sales = np.random.default_rng(0), seasonal(60, 48)[0].round()
    sales[:20] = random.poisson(0.6, (20, 48))
    available = np.where(random.random(sales.shape) < 0.3, 0.0, 1.0)
    panel = replace(panel_of(sales * available), available=available)
    demand = Demand(panel, Origins.of(panel, 3), None, True)
    for at in range(len(demand.origins)):
        known, idle = (
            Known.of(demand.histories, at, np.ones(60, bool), True),
            demand.histories.sold_nothing(at),
        )
        slow = known.rows[known.history.family == Family.SPARSE]
        assert len(slow) > 10 and idle[slow].all() and not idle[20:].any()
