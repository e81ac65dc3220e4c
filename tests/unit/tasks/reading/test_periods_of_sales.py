"""What rows mean: their grain, which periods are complete, and what a missing row says."""

import pandas as pd
import pytest
from support.loading import invoices, load, monthly, read, refusal, series, warned

from previsa.models.panel.periods import MONTHLY
from previsa.models.panel.sales_calendar import SalesCalendar


def totals(dates, column="date"):
    return pd.DataFrame({"sku": "A", column: dates, "quantity": 7})


@pytest.mark.parametrize(
    ("frame", "freq", "name", "first", "values"),
    [
        (totals(pd.date_range("2024-01-01", "2024-02-29")), None, "monthly", "2024-01-01", [217, 203]),
        (totals(pd.date_range("2024-01-01", "2024-01-17")), "weekly", "weekly", "2024-01-01", [49, 49]),
        (totals(pd.date_range("2024-01-07", periods=3, freq="W")), None, "weekly", "2024-01-07", [7] * 3),
        (
            totals(pd.date_range("2024-01-07", periods=3, freq="W"), "week ending"),
            None,
            "weekly",
            "2024-01-01",
            [7] * 3,
        ),
        (
            totals(pd.date_range("2024-01-01", periods=9, freq="7D")),
            "monthly",
            "monthly",
            "2024-01-01",
            [31, 29],
        ),
        (totals(pd.date_range("2023-03-31", periods=3, freq="QE")), None, "quarterly", "2023-01-01", [7] * 3),
        (monthly("2023-03-01", A=[1] * 8), "quarterly", "quarterly", "2023-04-01", [3, 3]),
        (
            totals(pd.bdate_range("2024-01-01", "2024-01-26")),
            "daily",
            "daily",
            "2024-01-01",
            ([7] * 5 + [0, 0]) * 3 + [7] * 5,
        ),
    ],
)
def test_a_grain_is_kept_or_summed(frame, freq, name, first, values):
    history = read(frame, freq=freq)
    assert (history.panel.frequency.name, history.panel.periods[0]) == (name, pd.Timestamp(first))
    assert series(history) == {"A": values}


def test_months_cannot_be_split_into_weeks():
    assert "cannot be split into weeks" in refusal(monthly(A=[1, 2, 3]), freq="weekly")


@pytest.mark.parametrize(
    ("days", "last"),
    [
        (pd.bdate_range("2024-01-01", "2024-03-29"), "2024-03"),  # the 30th and 31st are a weekend
        (pd.bdate_range("2024-01-01", "2024-04-29"), "2024-03"),  # the 30th is a Tuesday
        (pd.date_range("2024-01-01", "2024-03-30"), "2024-02"),
        (pd.date_range("2023-01-01", "2023-12-31").to_series().loc[lambda day: day.dt.day <= 28], "2023-12"),
        (pd.date_range("2022-01-01", "2023-12-30").drop("2022-12-31"), "2023-12"),  # closed last year too
    ],
)
def test_a_month_is_complete_if_the_firm_is_closed_for_the_rest_of_it(days, last):
    days = pd.Series(days)
    assert SalesCalendar(days).last_whole(days.max(), MONTHLY, 0) == pd.Timestamp(last)


def test_an_open_month_is_held_back_until_a_later_load_completes_it():
    held = load(invoices("2024-01-01", "2024-03-06"))
    assert series(held)["A"] == [62, 58]
    assert "2024-03 is held back" in held.output.warnings[0]
    whole = load(invoices("2024-03-07", "2024-03-31"), "rest.csv")
    assert (series(whole)["A"], whole.output.warnings) == ([62, 58, 62], [])


def test_through_closes_a_month_or_cuts_one_off():
    assert series(read(invoices("2024-01-01", "2024-02-27"), through="2024-02-29"))["A"] == [62, 54]
    cut = read(monthly(A=[5, 6, 1]), through="2023-03-10")
    assert (series(cut), warned(cut)) == ({"A": [5, 6]}, {"unfinished"})


def test_the_total_of_the_current_month_and_empty_months_to_come_are_not_sales():
    start = pd.Timestamp.now().normalize().replace(day=1) - pd.DateOffset(months=2)
    history = read(monthly(start, A=[50, 60, 4, 0, 0]))
    assert series(history) == {"A": [50, 60]}
    assert "still in progress" in history.output.warnings[0]


def test_a_first_month_that_starts_late_is_left_out():
    history = read(invoices("2024-01-17", "2024-03-31"))
    assert (series(history)["A"], warned(history)) == ([58, 62], {"late_start"})


def test_a_month_of_net_returns_is_stored_as_it_is_and_forecast_from_as_zero():
    history = read(monthly(A=[5, -2, 6]))
    assert (series(history), list(history.panel.values[0])) == ({"A": [5, -2, 6]}, [5, 0, 6])
    assert warned(history) == {"net_returns"}


def test_a_blank_is_no_sale_before_a_launch_and_refused_after():
    text = "sku,month,qty\nA,2024-01,\nA,2024-02,5\nA,2024-03,NA\nB,2024-01,1\nB,2024-02,1\nB,2024-03,1\n"
    assert 'line 4: "NA"' in refusal(text)
    accepted = read(text, accept_gaps=True)
    assert (series(accepted)["A"], warned(accepted)) == ([5, 0], {"blanks"})


def test_a_gap_that_was_accepted_once_stays_accepted():
    assert series(load(monthly(A=[5, None, 6]), accept_gaps=True)) == {"A": [5, 0, 6]}
    assert series(load(monthly("2023-04-01", A=[7]), "april.csv")) == {"A": [5, 0, 6, 7]}


@pytest.mark.parametrize(
    ("year", "message"), [("1923", "limit is 3 years"), ("2123", "future"), ("0223", "cannot be read")]
)
def test_a_mistyped_year_is_refused_with_its_line(year, message):
    text = monthly(A=[5] * 6, B=[5] * 6).to_csv(index=False).replace("B,2023-02", f"B,{year}-02")
    refused = refusal(text, accept_gaps=True)
    assert message in refused
    assert f'line 9: "{year}-02-01"' in refused
