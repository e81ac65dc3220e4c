import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support.drivers import promoted_sales, values

import previsa
from previsa.models.panel.frame_panel import panel_of_frames

SALES = promoted_sales()
PLAN = pd.DataFrame({"unique_id": ["S0", "S1"], "ds": pd.Timestamp("2024-01"), "promo": [True, False]})
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def quick(sales, **options):
    return previsa.forecast(sales, 2, models=["RecentMean"], **options)


def panel(sales, future=None, ends=None, **options):
    return panel_of_frames(sales, future, previsa.Settings(**options), ends)[0]


def months(name, y, start="2023-01", **columns):
    ds = pd.date_range(start, periods=len(y), freq="MS")
    return pd.DataFrame({"unique_id": name, "ds": ds, "y": y, **columns})


@pytest.mark.parametrize(
    "convert", [pl.from_pandas, lambda frame: pl.from_pandas(frame).lazy(), pa.Table.from_pandas]
)
def test_polars_and_arrow_tables_give_what_pandas_does(convert):
    expected = quick(SALES, drivers="promo", future=PLAN)
    assert list(expected.forecasts["forecast"][[0, 2]]) == pytest.approx([200, 100], rel=0.1)
    dated = SALES.assign(ds=SALES["ds"].dt.date)
    found = quick(convert(dated), drivers=["promo"], future=convert(PLAN))
    pd.testing.assert_frame_equal(found.forecasts, expected.forecasts)
    pd.testing.assert_frame_equal(found.effects, expected.effects)


def test_every_table_has_the_callers_ids_and_dates():
    early = months(7, [10, 10, 0, 10], "2020-01", stock=[1, 1, 0, 1])
    result = quick(pd.concat([early, months(8, [5] * 6, stock=1)]), available="stock")
    assert result.lost_sales.to_numpy().tolist() == [[7, pd.Timestamp("2020-03"), 0, pytest.approx(10)]]


def test_a_series_that_ends_early_takes_its_plan_along():
    sales = pd.concat([months("A", [1, 2], promo=[0, 1]), months("B", [1, 2, 3, 4], promo=0)])
    plan = pd.DataFrame({"unique_id": "A", "ds": ["2023-03", "2023-04"], "promo": [1, 0]})
    assert values(panel(sales, plan, drivers=["promo"], horizon=2), "promo")["A"] == [None, None, 0, 1, 1, 0]


def test_groups_and_holidays_keep_one_calendar():
    sales = pd.concat([months("A", [1, 2], shop=1), months("B", [1, 2, 3], shop=2)])
    found = panel(sales, groups=["shop"])
    assert (found.available.tolist(), list(found.attributes["shop"])) == ([[1, 1, 0], [1, 1, 1]], ["1", "2"])
    with pytest.raises(previsa.SettingsError, match="one calendar"):
        panel(sales, ends="own", holidays="DE")


def test_totals_add_up_and_have_their_quantiles():
    sales = SALES.assign(region=np.where(SALES["unique_id"] < "S2", "north", "south"))
    result = quick(sales, groups="region", quantiles=0.9, drivers="promo", future=PLAN)
    totals = result.totals.groupby("group")["forecast"].sum()
    assert list(totals[["north", "total"]]) == pytest.approx(
        list(result.forecasts["forecast"].cumsum()[[3, 7]])
    )
    assert (result.totals["q0.9"] > result.totals["forecast"]).all()


def test_a_missing_row_is_zero_and_a_blank_is_unknown_unless_told():
    sales = months("A", [4, None, 4, 4, 4], stock=[1, 1, 1, 0.5, None]).drop(2)
    assert panel(sales, available="stock").available.tolist() == [[1, 0, 1, 0.5, 1]]
    assert panel(sales, missing_rows="unknown").available.tolist() == [[1, 0, 0, 1, 1]]
    with pytest.raises(previsa.DataError, match="missing_rows"):
        panel(sales)


def test_rows_without_sales_after_the_last_are_a_plan_and_so_is_one_by_group():
    sales = months("A", [4, 4, None], price=[2, 2, 1], region="north")
    plan = pd.DataFrame({"region": ["north"], "from": "2023-04-01", "to": "2023-04-30", "price": 3})
    found = panel(sales, plan, drivers=["price"])
    assert (len(found.periods), values(found, "price")["A"]) == (2, [2, 2, 1, 3])


def test_days_sum_to_weeks_and_a_closed_sunday_is_no_stock_out():
    days = pd.date_range("2024-01-01", periods=35)
    is_open = (days.weekday != 6) & (days != "2024-01-09")
    sales = pd.DataFrame({"unique_id": "A", "ds": days, "y": is_open * 1, "open": is_open})
    sales["event"] = np.where(days == "2024-01-03", "fair", "plain")
    found = panel(sales, freq="weekly", drivers=["event"], available="open")
    assert list(found.available[0]) == pytest.approx([1, 5 / 6, 1, 1, 1])
    assert [(d.name, d.values[0, 0]) for d in found.drivers] == [("event=fair", pytest.approx(1 / 7))]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"drivers": ["prom"]}, 'Did you mean "promo"'),
        ({"drivers": ["y"]}, "cannot explain"),
        ({"future": PLAN}, "none of them is named"),
        ({"drivers": ["promo"], "future": PLAN.drop(columns="ds")}, "needs the column ds"),
        ({"drivers": ["promo"], "future": PLAN.assign(unique_id="S0")}, "two values"),
        ({"drivers": ["promo"], "future": PLAN.assign(unique_id=["a", "b"])}, "names no series"),
        ({"drivers": ["promo"], "future": PLAN.assign(promo="soon")}, "not a number"),
    ],
)
def test_a_bad_driver_or_plan_is_refused(options, message):
    with pytest.raises(previsa.PrevisaError, match=message):
        quick(SALES, **options)


def test_the_plot_shows_sales_forecast_and_intervals():
    result = quick(SALES.replace({"S1": r"$\bad$"}))
    assert len(result.plot().axes) == 4
    figure = result.plot(r"$\bad$", history=5)
    figure.canvas.draw()
    (axes,) = figure.axes
    assert list(axes.lines[0].get_ydata()) == list(SALES.query("unique_id == 'S1'")["y"][-5:])
    assert list(axes.lines[1].get_ydata()) == list(result.forecasts["forecast"][:2])
    assert len(axes.collections) == 2
    with pytest.raises(previsa.SettingsError, match="no series"):
        result.plot(["S9"])
