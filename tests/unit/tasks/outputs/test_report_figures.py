import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.seasonal import seasonal_decompose
from statsmodels.tsa.stattools import acf

from previsa.models.panel.periods import FREQUENCIES
from previsa.tasks.outputs.report.diagnostics import autocorrelation, seasonal_profile
from previsa.tasks.outputs.report.encoding import unit_list
from previsa.tasks.outputs.report.wording import during, percent, season_positions, span_name, units


@pytest.mark.parametrize("season", [4, 7, 12])
def test_the_seasonal_profile_is_that_of_a_classical_decomposition(season):
    sales = np.random.default_rng(season).uniform(50, 150, 4 * season + 1) + np.arange(4 * season + 1)
    launched_late = np.r_[np.full(season, np.nan), sales][None]
    profile = seasonal_profile(launched_late, np.arange(launched_late.size) % season, season)
    expected = seasonal_decompose(sales, "multiplicative", period=season).seasonal[:season] - 1
    np.testing.assert_allclose(profile[0], expected, atol=1e-12)


def test_a_profile_needs_a_whole_season_with_sales():
    sales = np.array([[np.nan, 1, 1, 1, 5], [np.nan, np.nan, 1, 2, 3], [0, 0, 0, 0, 0]])
    profile = seasonal_profile(sales, np.arange(5) % 4, 4)
    assert profile[0].tolist() == [1.5, -0.5, -0.5, -0.5]
    assert np.isnan(profile[1:]).all()


def test_autocorrelation_agrees_with_statsmodels():
    errors = np.random.default_rng(0).standard_normal(14).cumsum()
    found = autocorrelation(np.r_[np.nan, np.nan, errors][None], np.ones((1, 16)))[0]
    np.testing.assert_allclose(found[:7], acf(errors, nlags=7)[1:])
    assert np.isnan(found[7:]).all()


def test_too_few_errors_and_rounding_noise_have_no_autocorrelation():
    noise = np.random.default_rng(0).standard_normal((2, 12)) * [[1e-13], [1]]
    noise[1, :5] = np.nan
    assert np.isnan(autocorrelation(noise, np.full((2, 12), 100.0))).all()


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0, "0"),
        (1000, "1,000"),
        (1234567.8, "1,234,568"),
        (12.345, "12.3"),
        (-0.5, "−0.5"),
        (1.234e-4, "0.000123"),
        (-1e-12, "0"),
        (1e12, "1,000,000,000,000"),
        (np.nan, "–"),
    ],
)
def test_units_keep_the_digits_that_matter(value, text):
    assert units(value) == text


def test_the_script_gets_the_same_digits_and_no_nan():
    assert repr(unit_list([1234.5001, 12.345, 3.0, np.nan, np.inf])) == "[1235, 12.3, 3, None, None]"


def test_a_share_that_rounds_to_nothing_has_no_sign():
    shares = (-0.0001, 0.123, -0.5, 12.0)
    assert [percent(share, signed=True) for share in shares] == ["0.0%", "+12.3%", "−50.0%", "+1,200%"]


@pytest.mark.parametrize(
    ("grain", "when", "span", "place"),
    [
        ("daily", "on 1 Apr 2024", "1 Apr 2024 to 2 Apr 2024", "Mon"),
        ("weekly", "in the week of 1 Apr 2024", "1 Apr 2024 to 14 Apr 2024", "W14"),
        ("monthly", "in Apr 2024", "Apr 2024 to May 2024", "Apr"),
        ("quarterly", "in Q2 2024", "Q2 2024 to Q3 2024", "Q2"),
    ],
)
def test_periods_are_named_at_their_grain(grain, when, span, place):
    frequency = FREQUENCIES[grain]
    periods = frequency.periods(pd.Timestamp("2024-04-01"), 2)
    positions, names = season_positions(periods, frequency)
    assert during(periods[0], frequency) == when
    assert (span_name(periods, frequency), names[positions[0]]) == (span, place)
