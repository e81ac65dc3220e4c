import numpy as np
import pandas as pd
import pytest
from scipy import stats

from previsa.models.evaluation.comparison.chance import mean_gap


def cells(gaps):
    series, period = np.indices(gaps.shape).reshape(2, -1)
    return pd.DataFrame({"unique_id": series, "ds": period, "gap": gaps.ravel()})


def share_called_real(periods, monthly, own, worse=1.0, trials=300):
    """Each forecaster has a bias by month, which all series share, and one by series, which lasts."""
    random, called = np.random.default_rng(0), 0
    for _ in range(trials):
        shapes = ((2, 1, periods), (2, 30, 1), (2, 30, periods))
        errors = np.abs(
            sum(size * random.normal(size=s) for size, s in zip((monthly, own, 1), shapes, strict=True))
        )
        called += mean_gap(cells(errors[0] - worse * errors[1]))[3] < 0.05
    return called / trials


@pytest.mark.parametrize(("periods", "monthly", "own"), [(3, 1, 0), (12, 1, 1), (12, 0, 1)])
def test_equal_forecasters_are_seldom_told_apart(periods, monthly, own):
    assert share_called_real(periods, monthly, own) < 0.07


def test_a_clearly_better_forecaster_is_found():
    assert share_called_real(12, 0.5, 0.5, worse=1.4, trials=50) > 0.8


def test_where_only_the_periods_differ_it_is_their_t_test():
    by_period = np.array([1.0, 3.0, 2.5, 0.5])
    expected = stats.ttest_1samp(by_period, 0)
    found = mean_gap(cells(np.tile(by_period, (5, 1))))
    assert found == pytest.approx((by_period.mean(), *expected.confidence_interval(), expected.pvalue))
