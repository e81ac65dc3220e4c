import numpy as np
import pytest
from support.tournaments import seasonal

from previsa.models.panel.periods import FREQUENCIES, MONTHLY
from previsa.models.preparation.demand import atypical_periods, prepare
from previsa.models.preparation.silence import return_chance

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


def test_a_peak_of_several_months_stands_until_another_year_contradicts_it():
    sales = np.full(36, 10.0)
    sales[9:12] = [300, 500, 900]
    assert changed(sales[:20]) == []
    assert changed(sales) == [9, 10, 11]


def test_a_seasons_first_month_at_the_end_of_the_history_is_no_outlier():
    sales = np.tile([100.0] * 9 + [250, 300, 320], 5) * np.random.default_rng(0).lognormal(0, 0.04, 60)
    assert changed(sales[:58]) == []


@pytest.mark.parametrize(
    ("sales", "damped"),
    [
        ([3000, 300, 310], [0]),
        ([3000, 2000, 300, 310], [0, 1]),
        ([3000, 1000, 330, 110], []),
        ([9, 1, 2], []),
    ],
)
def test_a_launch_order_is_damped_and_a_decline_is_not(sales, damped):
    assert changed(sales) == damped


def test_an_outage_is_filled_in_with_the_part_month_before_it():
    sales = STEADY.copy()
    sales[29:34] *= [0.2, 0, 0, 0, 0]
    history = prepared(sales)
    np.testing.assert_allclose(history.values[0], STEADY, rtol=0.3)
    assert not history.damped.any() and not history.silent[0]
    np.testing.assert_array_equal(prepared(sales, damp=False).values[0], sales)
    assert np.flatnonzero(atypical_periods(sales[None], MONTHLY)).tolist() == [30, 31, 32, 33]


@pytest.mark.parametrize(("chance", "size"), [(0.2, 1), (0.6, 2), (0.4, 200)])
def test_a_slow_movers_zeros_are_its_demand(chance, size):
    random = np.random.default_rng(0)
    sales = (random.random((200, 48)) < chance) * (1.0 + random.poisson(size, (200, 48)))
    assert (prepare(sales, MONTHLY).values[sales == 0] > 0).mean() < 0.01


def test_a_panels_own_stops_move_the_chance_of_a_return():
    def chance(others):
        silences = prepare(np.array([[500.0] * 33 + [0] * 3, *[others] * 50]), MONTHLY).silences
        return return_chance(silences, silences.rows == 0, 6, MONTHLY)[0]

    usual = chance([500] * 36)
    assert (np.diff(usual) > 0).all() and usual[0] > 0.1 and usual[-1] < 0.5
    assert chance([500] * 20 + [0] * 4 + [500] * 12)[-1] > 0.7
    assert chance([500] * 24 + [0] * 12)[-1] < usual[-1] / 2


def test_the_gaps_between_a_few_large_orders_are_no_outages():
    sales = np.zeros((2, 39))
    sales[0, [12, 38]] = 10
    sales[1, [20, 23, 24, 36, 38]] = [20, 20, 10, 10, 10]
    np.testing.assert_array_equal(prepare(sales, MONTHLY).values, sales)
