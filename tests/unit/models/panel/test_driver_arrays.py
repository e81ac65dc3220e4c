from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.drivers import promoted_sales

from previsa.models.panel import Panel
from previsa.models.panel.driver_arrays import build_drivers
from previsa.models.panel.driver_kinds import is_price
from previsa.models.panel.driver_rows import DriverRows, grain_of_plan
from previsa.models.panel.periods import DAILY, MONTHLY, WEEKLY

PANEL = Panel.from_frame(promoted_sales(months=6), MONTHLY)
PANEL = replace(PANEL, attributes={"family": np.array(["x", "x", "y", ""], object)})


def random_ranges(random):
    first = pd.Timestamp("2023-06") + pd.to_timedelta(random.integers(0, 240, 12), "D")
    rows = {
        "unique_id": random.choice([None, None, *PANEL.ids, "other"], 12),
        "family": random.choice([None, None, "x", "y"], 12),
        "from": first,
        "to": first + pd.to_timedelta(random.choice(60, 12, replace=False), "D"),
        "promo": random.choice(np.float32([0, 0.5, 1, np.nan]), 12),
    }
    return DriverRows(pd.DataFrame(rows), ["unique_id", "family"], "ranges")


def day_by_day(tables):
    days = pd.DataFrame(np.nan, pd.date_range("2023-07-01", "2024-04-30"), PANEL.ids)
    for table in tables:
        rows = table.rows.dropna(subset="promo").to_dict("records")
        for row in sorted(rows, key=lambda r: (bool(r["unique_id"]), bool(r["family"]), r["from"] - r["to"])):
            for name, family in zip(PANEL.ids, PANEL.attributes["family"], strict=True):
                if row["unique_id"] in (None, name) and row["family"] in (None, family):
                    days.loc[row["from"] : row["to"], name] = row["promo"]
    return days.fillna(0).resample("MS").mean().to_numpy().T


@pytest.mark.parametrize("seed", range(8))
def test_ranges_match_a_calendar_filled_day_by_day_in_any_order_and_chunks(seed, monkeypatch):
    random = np.random.default_rng(seed)
    tables = [random_ranges(random) for _ in range(2)]
    (driver,) = build_drivers(PANEL, tables, ["promo"], 12)
    width = driver.values.shape[1]
    np.testing.assert_allclose(np.nan_to_num(driver.values), day_by_day(tables)[:, :width], atol=1e-6)
    monkeypatch.setattr("previsa.models.panel.driver_rows._CELLS_AT_ONCE", 1)
    shuffled = [replace(table, rows=table.rows.sample(frac=1, random_state=seed)) for table in tables]
    np.testing.assert_array_equal(build_drivers(PANEL, shuffled, ["promo"], 12)[0].values, driver.values)


def test_a_price_is_known_by_its_name():
    prices = ["price", "sell_price", "UnitPrice", "Preço médio", "precio", "Prix HT", "Verkaufspreis", "PVP"]
    assert [name for name in [*prices, "promo", "price_cut", "log_price"] if is_price(name)] == prices


def test_the_first_of_a_month_is_the_month_where_days_are_summed_to_months():
    offer = pd.DataFrame({"promo": [1]})
    grains = [
        grain_of_plan(pd.Series(pd.to_datetime([day])), offer, DAILY, forecast)
        for day, forecast in (("2024-03-01", MONTHLY), ("2024-03-02", MONTHLY), ("2024-03-01", DAILY))
    ]
    assert grains == [MONTHLY, DAILY, DAILY]


def test_weekly_prices_are_weeks_but_a_list_of_fridays_is_days():
    fridays = pd.Series(pd.date_range("2024-01-05", periods=8, freq="7D"))
    assert grain_of_plan(fridays, pd.DataFrame({"price": range(8)}), DAILY, DAILY) == WEEKLY
    assert grain_of_plan(fridays, pd.DataFrame({"promo": [1] * 8}), DAILY, DAILY) == DAILY
