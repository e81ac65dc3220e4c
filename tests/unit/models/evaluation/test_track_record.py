from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from previsa.models.evaluation import track_record
from previsa.models.panel import Panel
from previsa.models.panel.long_table import whole
from previsa.models.panel.periods import FREQUENCIES, MONTHLY

SALES = pd.DataFrame(
    {"unique_id": "A", "ds": pd.date_range("2020-01-01", periods=16, freq="MS"), "y": np.arange(16.0)}
)
PANEL = Panel.from_frame(SALES, MONTHLY)


def publish(months, value):
    panel = PANEL.until(PANEL.periods[months - 1])
    columns = dict.fromkeys(["forecast", "statistical", "mean", *track_record.INTERVALS], value)
    return whole(track_record.baselines(panel, 2)).assign(**columns)


def settle(issued, panel=PANEL):
    return track_record.Actuals(panel).settle(issued)


def test_accuracy_sets_each_published_forecast_beside_its_actual():
    accuracy, _ = settle(pd.concat([publish(14, 10.0), publish(15, 12.0)]))
    columns = ["step", "y", "forecast", "naive", "seasonal_naive"]
    assert accuracy[columns].to_numpy().tolist() == [
        [1, 14, 10, 13, 2],
        [1, 15, 12, 14, 3],
        [2, 15, 10, 13, 3],
    ]
    summary = track_record.summarise(track_record.freshest(accuracy))
    assert (summary["wape"], summary["bias"]) == pytest.approx((7 / 29, 7 / 29))


def test_a_period_short_of_stock_is_not_scored_until_that_is_taken_back():
    issued = publish(14, 10.0)
    available = np.where(np.arange(16) == 14, 0.5, 1)[None]
    accuracy, pending = settle(issued, replace(PANEL, available=available))
    assert (accuracy["y"].tolist(), pending["step"].tolist()) == ([15], [1])
    record = pd.concat([accuracy.drop(columns="y"), pending])
    pd.testing.assert_frame_equal(settle(record)[0], settle(issued)[0])


def test_a_second_run_from_the_same_origin_replaces_the_first():
    _, pending = settle(pd.concat([publish(13, 10.0), publish(14, 11.0)]), PANEL.until(PANEL.periods[13]))
    assert pending["forecast"].tolist() == [10]


@pytest.mark.parametrize("frequency", FREQUENCIES.values(), ids=FREQUENCIES)
def test_distance_undoes_shift(frequency):
    start = pd.Timestamp("2019-10-01")
    assert frequency.distance(start, pd.Series(frequency.periods(start, 200))).tolist() == list(range(200))
