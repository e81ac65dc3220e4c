from functools import partial

import numpy as np
import pandas as pd
import pytest
from utilsforecast import losses

from previsa.models.evaluation.measures import coverage, deciding_loss, measure_all

RANDOM = np.random.default_rng(0)
HISTORY, ACTUAL, FORECAST = (RANDOM.uniform(1, 100, (3, length)) for length in (30, 6, 6))


def long(**columns):
    series, length = next(iter(columns.values())).shape
    keys = {"unique_id": np.repeat(range(series), length), "ds": np.tile(range(length), series)}
    return pd.DataFrame(keys | {name: values.ravel() for name, values in columns.items()})


@pytest.mark.parametrize(
    ("name", "theirs", "factor"),
    [
        ("mae", losses.mae, 1),
        ("mse", losses.mse, 1),
        ("rmse", losses.rmse, 1),
        ("me", losses.bias, -1),
        ("mape", losses.mape, 100),
        ("smape", losses.smape, 200),
        ("wape", losses.nd, 1),
        ("mase", partial(losses.mase, seasonality=12, train_df=long(y=HISTORY)), 1),
        ("rmsse", partial(losses.rmsse, seasonality=1, train_df=long(y=HISTORY)), 1),
    ],
)
def test_measures_agree_with_utilsforecast(name, theirs, factor):
    expected = factor * theirs(long(y=ACTUAL, model=FORECAST), ["model"])["model"]
    np.testing.assert_allclose(measure_all(ACTUAL, FORECAST, HISTORY, 12)[name], expected)


def test_forecasting_too_little_is_a_positive_bias():
    scores = measure_all(np.array([10.0, 30.0]), np.array([5.0, 25.0]), np.arange(20.0), 12)
    assert (scores["me"], scores["bias"], scores["mpe"]) == pytest.approx((5, 0.25, 100 / 3))


def test_a_percentage_of_zero_sales_is_undefined_and_gives_way_to_mae():
    scores = measure_all(np.array([0.0, 4.0]), np.array([1.0, 4.0]), np.arange(20.0), 12)
    assert np.isnan(scores["mape"]) and scores["smape"] == 100
    assert (deciding_loss("mape", True), deciding_loss("mape", False)) == ("mae", "mape")


def test_an_interval_covers_its_ends():
    assert coverage(np.array([0, 1, 2, 3]), np.zeros(4), np.full(4, 2)) == 0.75
