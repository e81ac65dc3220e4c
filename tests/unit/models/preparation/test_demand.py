import numpy as np
import pytest
from support.tournaments import seasonal

from previsa.models.panel.periods import FREQUENCIES, MONTHLY
from previsa.models.preparation.demand import prepare

STEADY = seasonal(1, 48)[0][0]
BOOTS = np.tile([0, 0, 0, 0, 40, 90, 120, 60, 0, 0, 0, 0], 4)


def prepared(sales, frequency=MONTHLY, damp=True):
    return prepare(np.array([sales], float), frequency, damp)


def changed(sales, frequency=MONTHLY):
    return np.flatnonzero(prepared(sales, frequency).values[0] != sales).tolist()


@pytest.mark.parametrize(
    ("sales", "expected"),
    [
        (STEADY, "smooth"),
        ([5] * 30, "smooth"),
        ([2, 40, 3, 1, 90, 5, 30] * 5, "erratic"),
        ([0, 0, 2, 0, 3, 0, 0] * 5, "intermittent"),
        ([0, 1, 0, 0, 30, 0, 2] * 5, "lumpy"),
        ([4, 5, 6], "short"),
        ([0] * 30 + [200, 220], "short"),
        ([0] * 30, "dead"),
        ([*STEADY, 0, 0, 0, 0], "dead"),
        # Months without a sale that come every year are a season, not an end and not intermittence.
        (BOOTS, "smooth"),
        ([0, 0, 0, 0, 1, 0, 0] * 4 + [0] * 8, "intermittent"),
    ],
)
def test_demand_classes(sales, expected):
    assert prepared(sales).demand_class[0] == expected


@pytest.mark.parametrize("at", [0, 20, 47])
def test_a_one_off_spike_is_damped_and_nothing_else(at):
    sales = STEADY.copy()
    sales[at] *= 50
    assert changed(sales) == [at]
    assert prepared(sales).values[0, at] < 1.5 * STEADY.max()
    assert prepared(sales, damp=False).values[0, at] == sales[at]


def test_a_peak_that_recurs_each_year_is_a_season():
    sales = STEADY.copy()
    sales[11::12] *= 10
    assert changed(sales) == changed(sales[:24]) == changed(BOOTS) == []


def test_a_holiday_may_move_by_a_week():
    sales = seasonal(1, 156, season=52)[0][0]
    sales[[13, 66, 117]] *= 5
    assert changed(sales, FREQUENCIES["weekly"]) == []


def test_a_level_shift_is_not_an_outlier():
    assert changed(np.r_[STEADY[:44], 3 * STEADY[44:]]) == []


def test_steady_sales_have_next_to_no_outliers():
    sales = seasonal(200, 48)[0]
    assert (prepare(sales, MONTHLY).values != sales).mean() < 0.001
