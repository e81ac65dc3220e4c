import json

import numpy as np
import pandas as pd
import pytest
from support.sales import DATA

from previsa.models.monitoring.run_lengths import Design, mean_run_length
from previsa.models.monitoring.signals import SIGNALS, Constants, Tracker

PUBLISHED = pd.read_csv(DATA / "reference" / "run_lengths.csv")


def test_worked_example():
    sales = [20, 22, 23, 29, 28, 33, 31, 35, 38, 37, 43, 46]
    level, errors = np.mean(sales[:3]), []
    for actual in sales[3:]:
        errors.append(actual - level)
        level += 0.3 * errors[-1]
    assert (round(level, 2), round(np.abs(errors).mean(), 2)) == (39.50, 6.60)

    first, constants = np.array(errors[:3]), Constants(0.01, 0.01)
    tracker = Tracker.start(np.array([np.abs(first).mean()]), np.array([(first**2).mean()]))
    for error in np.array(errors[3:])[:, None]:
        tracker = tracker.observe(error, constants).rescale(error, constants)
    assert tracker.mse[0] == pytest.approx(44.703, abs=5e-4)
    assert tracker.mad[0] == pytest.approx(6.468, abs=5e-4)


def plain_signals(errors, mad, mse, w, weight, allowance):
    smoothed = total = ewma = upper = lower = 0
    for t, error in enumerate(errors, 1):
        z = error / mse**0.5
        smoothed, total = w * error + (1 - w) * smoothed, total + error
        ewma = weight * z + (1 - weight) * ewma
        upper, lower = max(0, upper + z - allowance), max(0, lower - z - allowance)
        yield {
            "brown": total / mad,
            "brown_rms": total / mse**0.5,
            "trigg": smoothed / mad,
            "trigg_rms": smoothed / mse**0.5,
            "ewma": ewma / (weight / (2 - weight) * (1 - (1 - weight) ** (2 * t))) ** 0.5,
            "cusum": upper if upper >= lower else -lower,
        }
        mad, mse = w * abs(error) + (1 - w) * mad, w * error**2 + (1 - w) * mse


def test_all_six_signals_match_plain_loops():
    errors = np.random.default_rng(1).normal(0.3, 2, (4, 30))
    constants = Constants(0.1, 0.1, 0.2, 0.4)
    plain = [list(plain_signals(row, 1.5, 4.0, 0.1, 0.2, 0.4)) for row in errors]
    tracker = Tracker.start(np.full(4, 1.5), np.full(4, 4.0))
    for t, error in enumerate(errors.T):
        tracker = tracker.observe(error, constants)
        for name, statistic in SIGNALS.items():
            assert statistic(tracker, constants) == pytest.approx([series[t][name] for series in plain])
        tracker = tracker.rescale(error, constants)


@pytest.mark.parametrize(
    "row", PUBLISHED.to_dict("records"), ids=lambda row: f"{row['signal']}-{row['limit']}"
)
def test_calibrate_reproduces_the_published_run_lengths(row, previsa_cli):
    given = {name: value for name, value in row.items() if name not in ("limit", "arl1") and pd.notna(value)}
    status, out, _ = previsa_cli("calibrate", *(f"--{name}={value}" for name, value in given.items()))
    found = json.loads(out)
    assert status == 0
    assert found["limit"] == pytest.approx(row["limit"], rel=0.03)
    assert found["arl1"] == pytest.approx(row["arl1"], rel=0.06)
    assert found["arl0"] == pytest.approx(50, rel=0.03)


@pytest.mark.parametrize(
    ("alpha", "smoothing", "limit", "arl0"),
    [(0.18, 0.01, 4.61, 49), (0, 0.01, 4.61, 16), (0.3, 0.1, 6, 783), (0, 0.1, 6, 23)],
)
def test_a_limit_belongs_to_its_forecaster(alpha, smoothing, limit, arl0):
    design = Design("brown", "ses", alpha, Constants(smoothing, smoothing))
    assert mean_run_length(design, limit) == pytest.approx(arl0, rel=0.1)


@pytest.mark.parametrize("flag", ["--alpha=2", "--arl0=1", "--limit=0", "--smoothing=nan", "--shift=inf"])
def test_calibrate_refuses_values_out_of_range(flag, previsa_cli):
    status, out, err = previsa_cli("calibrate", "--signal", "trigg", flag)
    assert (status, out) == (2, "")
    assert flag.split("=")[0] in err
