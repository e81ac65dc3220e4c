import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from statsforecast.models import WindowAverage
from support.sales import seasonal_sales

import previsa
from previsa.models.panel.frames import tidy_sales, typed_sales, without_blank_edges
from previsa.models.panel.periods import MONTHLY


def naive(sales, **options):
    return previsa.forecast(sales, 2, models=["Naive"], damp_outliers=False, **options)


def tidy(sales, told):
    rows, _, frequency, notes = tidy_sales(without_blank_edges(typed_sales(sales), False), told)
    return rows, frequency, notes


def one(dates, y=10.0):
    return pd.DataFrame({"unique_id": "A", "ds": dates, "y": y})


def test_it_needs_no_service_and_writes_no_file():
    seasonal_sales(2, 30).to_pickle("sales.pkl")
    script = """
import sys, pandas, previsa
result = previsa.forecast(pandas.read_pickle("sales.pkl"), horizon=3, preset="fast")
print(len(result.forecasts), {"prefect", "mlflow", "great_expectations"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "6 set()\n"
    assert [path.name for path in Path().iterdir()] == ["sales.pkl"]


def test_a_series_that_ends_early_is_forecast_from_its_own_end():
    sales = pd.concat(
        [
            one(pd.date_range("2020-01", periods=24, freq="MS"), 10.0).assign(unique_id=1),
            one(pd.date_range("2015-01", periods=18, freq="MS"), 50.0).assign(unique_id=2),
        ]
    )
    with pytest.warns(UserWarning, match='1 series end before 2021-12, such as "2"'):
        result = naive(sales)
    assert result.forecasts[["unique_id", "ds", "forecast"]].to_numpy().tolist() == [
        [1, pd.Timestamp("2022-01"), 10],
        [1, pd.Timestamp("2022-02"), 10],
        [2, pd.Timestamp("2016-07"), 50],
        [2, pd.Timestamp("2016-08"), 50],
    ]
    padded = naive(sales, ends="zero").forecasts
    assert list(padded["forecast"]) == [10, 10, 0, 0]
    assert padded["ds"].min() == pd.Timestamp("2022-01")


def test_ones_own_model_takes_part():
    sales = one(pd.date_range("2020-01", periods=30, freq="MS"), 100 + np.arange(30.0))
    result = previsa.forecast(sales, 1, models=[WindowAverage(3, alias="Mine")])
    assert "Mine" in set(result.leaderboard["model"])


@pytest.mark.parametrize(
    ("dates", "name", "last"),
    [
        (pd.date_range("2020-01-31", periods=9, freq="ME"), "monthly", "2020-09-01"),
        (pd.period_range("2020Q1", periods=9, freq="Q"), "quarterly", "2022-01-01"),
        (pd.date_range("2020-01-05", periods=9, freq="W"), "weekly", "2020-03-01"),
        (pd.date_range("2020-01-01 23:00", periods=9, tz="America/Sao_Paulo"), "daily", "2020-01-09"),
        (["2020-01", "2020-02", "2020-03"], "monthly", "2020-03-01"),
    ],
)
def test_the_grain_is_that_of_the_dates(dates, name, last):
    rows, frequency, notes = tidy(one(dates), None)
    assert (frequency.name, rows["ds"].max(), notes) == (name, pd.Timestamp(last), [])


def test_days_are_summed_to_whole_months():
    rows, _, notes = tidy(one(pd.date_range("2024-01-01", "2024-03-06"), 1.0), MONTHLY)
    assert list(rows["y"]) == [31, 29]
    assert notes == ["2024-03 is incomplete, and was left out."]


def test_gaps_and_negatives_are_told_and_blanks_at_the_edges_are_not_sales():
    sales = one(pd.date_range("2020-01", periods=6, freq="MS"), [None, 5, -1, 0, 7, None]).drop(3)
    rows, _, notes = tidy(sales, None)
    assert list(rows["y"]) == [5, 0, 7]
    assert len(notes) == 2


MONTHS = pd.date_range("2020-01", periods=3, freq="MS")


@pytest.mark.parametrize(
    ("sales", "message"),
    [
        ([1, 2], "not a list"),
        (one(MONTHS).rename(columns={"y": "units"}), "needs the columns"),
        (one(MONTHS)[:0], "no rows"),
        (one(MONTHS, [1, None, 3]), "y is missing"),
        (one(MONTHS, [1, 2, np.inf]), "finite"),
        (one(MONTHS, ["1", "2", "1O5"]), "1O5"),
        (one([1, 2, 3]), "ds holds numbers"),
        (one(["01/02/2020", "01/03/2020"]), "01/02/2020"),
        (one(pd.date_range("2010", periods=9, freq="YS")), "4 quarters apart"),
        (one(MONTHS.repeat(2)), "comes twice"),
        (one(["2020-01-01", "2020-02-01", "2120-03-01"]), "gap of over 3 years"),
        (one(MONTHS).assign(unique_id=["A", None, "A"]), "unique_id is missing"),
    ],
)
def test_a_bad_frame_is_refused_with_its_rows(sales, message):
    with pytest.raises(previsa.DataError, match=message):
        previsa.forecast(sales)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"horizon": 0}, "horizon"), ({"mesure": "mae"}, '"measure"'), ({"freq": "daily"}, "are monthly")],
)
def test_a_bad_option_is_refused(options, message):
    with pytest.raises(previsa.SettingsError, match=message):
        previsa.forecast(one(MONTHS), **options)
