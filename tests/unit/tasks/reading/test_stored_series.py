"""A better reading neither splits nor doubles what a workspace holds from a plainer one."""

import pandas as pd
import pytest
from support.loading import load, monthly, read, refusal, series, warned

SALES = monthly(A=[100 + 37 * n % 61 for n in range(16)], B=[40 + 11 * n % 17 for n in range(16)])
EARLIER = SALES["month"] < "2024-04"


@pytest.mark.parametrize(
    ("column", "usual", "other"),
    [("scenario", "Actual", "Budget"), ("measure", "Units", "Revenue"), ("type", "Sale", "Return")],
)
def test_a_stored_key_keeps_its_series(column, usual, other):
    both = pd.concat([SALES.assign(**{column: usual}), SALES.assign(**{column: other})])
    stored = series(load(both[both["month"] < "2024-04"], key=["sku", column]))
    history = read(both, "april.csv")
    assert {name: values[:-1] for name, values in series(history).items()} == stored
    assert warned(history) == {"kept_series"}


def test_flags_that_were_stored_as_products_stay_series():
    flags = SALES.assign(sku="PROMO_" + SALES["sku"], quantity=SALES["quantity"] % 2)
    long = pd.concat([SALES.assign(sku="QTY_" + SALES["sku"]), flags])
    load(long[long["month"] < "2024-04"].rename(columns={"sku": "series"}))
    history = read(long.pivot(index="month", columns="sku", values="quantity").reset_index(), "april.csv")
    assert (len(series(history)), warned(history)) == (4, {"kept_series"})


IN_UTC = SALES.assign(month=SALES["month"].dt.tz_localize("Europe/Berlin").dt.tz_convert("UTC"))


@pytest.mark.parametrize("rows", [IN_UTC, IN_UTC[~EARLIER], IN_UTC[SALES["month"] > "2024-02"]])
def test_months_that_were_stored_early_are_not_stored_again(rows):
    load(SALES[EARLIER].assign(month=SALES["month"] - pd.DateOffset(months=1)))
    assert "previsa withdraw" in refusal(rows, "utc.csv", accept_gaps=True)


@pytest.mark.parametrize("rows", [IN_UTC, IN_UTC[~EARLIER]])
def test_months_that_were_stored_right_go_on_in_utc(rows):
    load(SALES[EARLIER])
    assert series(read(rows, "utc.csv"))["A"] == list(SALES["quantity"][:16])


def test_fiscal_years_that_were_stored_at_face_value_are_not_stored_again():
    year = SALES[SALES["month"] < "2024"]
    load(year)
    fiscal = year.assign(FY=2023, month=year["month"].dt.strftime("%b"))
    assert "previsa withdraw" in refusal(fiscal, "fiscal.csv", fiscal_year="2023=2023-04")
