"""Effects on simulated sales, whose true ones are known."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
from support.retail import DIP, ELASTICITY, UPLIFT, promoted_sales

from previsa import Settings, SettingsError
from previsa.models.drivers.calendar import check_region, moving_days
from previsa.models.drivers.demand import Demand
from previsa.models.drivers.effects import learn_effects
from previsa.models.drivers.regression import Likelihood
from previsa.models.drivers.shrinkage import shrink
from previsa.models.drivers.tables import effects_table, lost_sales
from previsa.models.panel.frame_panel import panel_of_frames
from previsa.models.panel.origins import Origins


def demand_of(rows, drivers=("price", "promo"), holidays=None, **settings):
    rows = rows.drop(columns=["expected", "baseline"], errors="ignore")
    panel = panel_of_frames(rows, None, Settings(drivers=list(drivers), **settings), None)[0]
    return Demand(panel, Origins.of(panel, 3), holidays)


@pytest.mark.parametrize(
    "shape",
    [
        {},
        {"series": 1, "periods": 96},
        {"series": 8, "periods": 120, "freq": "W-MON"},
        {"series": 5, "periods": 300, "freq": "D"},
        {"series": 60, "noise": 0.4},
        {"series": 400, "level": (0.5, 2)},
    ],
    ids=["monthly", "alone", "weekly", "daily", "skewed", "slow"],
)
def test_a_known_elasticity_and_uplift_are_found_within_15_percent(shape):
    found = effects_table(demand_of(promoted_sales(**shape))).groupby("driver")["effect"].median()
    assert found["price"] == pytest.approx(ELASTICITY, rel=0.15)
    assert found["promo"] == pytest.approx(UPLIFT, rel=0.15)


def test_the_dip_is_found_and_the_intervals_hold_the_truth():
    promo = effects_table(demand_of(promoted_sales(40))).query("driver == 'promo'")
    assert promo["after"].mean() == pytest.approx(DIP, abs=0.02)
    assert ((promo["lo-95"] < UPLIFT) & (promo["hi-95"] > UPLIFT)).mean() >= 0.9
    assert (promo["hi-95"] - promo["lo-95"]).max() < 0.3


def test_an_item_that_was_never_promoted_borrows_from_its_family():
    rows = promoted_sales(24)
    number = rows["unique_id"].str[1:].astype(int)
    rows["family"] = np.where(number < 12, "keen", "calm")
    rows.loc[(number < 12) & (rows["promo"] == 1), "y"] *= 2
    never = number.isin([0, 12])
    rows.loc[never, "y"], rows.loc[never, "promo"] = rows["baseline"][never].round().astype(int), 0
    found = effects_table(demand_of(rows)).query("driver == 'promo'").set_index("unique_id")["effect"]
    assert found["S000"] == pytest.approx(2 * (1 + UPLIFT) - 1, rel=0.15)
    assert found["S012"] == pytest.approx(UPLIFT, rel=0.2)


def test_one_series_keeps_a_strong_effect_that_no_other_has():
    information = np.full((200, 1, 1), 400.0)
    estimates = np.random.default_rng(0).normal(0, 0.05, (200, 1))
    estimates[0] = 1.5
    effects, _ = shrink(Likelihood(information, 400 * estimates, np.zeros((1, 1))), [], np.array([3.0]))
    assert effects[0, 0] == pytest.approx(1.5, rel=0.02)
    assert np.abs(effects[1:]).max() < 0.03


def test_nothing_after_an_origin_changes_its_effects_or_its_baseline():
    demand = demand_of(
        promoted_sales(6, 420, "D").assign(shelf=lambda rows: rows.index % 11 > 0), available="shelf"
    )
    panel, origin = demand.panel, len(demand.origins) - 6
    length = demand.origins.lengths[origin]
    values, available = panel.values.copy(), panel.available.copy()
    values[:, length:] *= 7
    available[:, length:] = 1 - available[:, length:]
    other = replace(demand, panel=replace(panel, values=values, available=available))
    np.testing.assert_array_equal(demand.factors[:, : origin + 1], other.factors[:, : origin + 1])
    rows = np.arange(6)
    np.testing.assert_array_equal(demand.histories.at(origin, rows), other.histories.at(origin, rows))


def test_a_shop_that_is_closed_sells_nothing_unless_the_plan_opens_it():
    rows = promoted_sales(4, 140, "D")
    rows["open"] = (rows["ds"].dt.weekday < 6).astype(int)
    rows["y"] *= rows["open"]
    demand = demand_of(rows, ["open"])
    assert (demand.factors[:, -1] > 0).all()  # Monday to Wednesday
    assert set(effects_table(demand)["kind"]) == {"closed when off"}
    panel = demand.panel
    assert not learn_effects(panel, 140, 147, None).factor[:, -1].any()
    opened = replace(
        panel.drivers[0], values=np.append(panel.drivers[0].values[:, :140], np.ones((1, 7)), axis=1)
    )
    assert learn_effects(replace(panel, drivers=(opened,)), 140, 147, None).factor[:, -1].all()


@pytest.mark.parametrize("level", [(100, 1000), (0.5, 2)], ids=["steady", "slow"])
@pytest.mark.parametrize("share", [0, 0.5])
def test_the_demand_that_was_lost_is_what_was_hidden(level, share):
    rows = promoted_sales(150, level=level)
    random = np.random.default_rng(1)
    hidden = (random.random(len(rows)) < 0.1) & (rows["ds"] > rows["ds"].min())
    rows["shelf"] = np.where(hidden, share, 1)
    rows["y"] = random.binomial(rows["y"], rows["shelf"])
    lost = lost_sales(demand_of(rows, available="shelf"))
    assert len(lost) == hidden.sum()
    assert (lost["demand"] >= lost["y"]).all()
    assert lost["demand"].sum() == pytest.approx(rows["expected"][hidden].sum(), rel=0.06)


def test_a_number_far_beyond_its_past_does_not_explode():
    rows = promoted_sales(4).assign(spend=lambda rows: 100.0 * rows["promo"])
    panel = demand_of(rows, ["spend"]).panel
    planned = np.append(panel.drivers[0].values[:, :60], np.full((4, 1), 10_000), axis=1)
    panel = replace(panel, drivers=(replace(panel.drivers[0], values=planned),))
    uplift = learn_effects(panel, 60, 61, None).uplift[:, -1]
    assert uplift == pytest.approx((1 + UPLIFT) ** 1.5, rel=0.2)


def test_a_month_sells_by_its_working_days():
    import holidays

    months = pd.date_range("2015-01-01", periods=97, freq="MS").to_numpy("datetime64[D]")
    days = np.busday_count(months[:-1], months[1:], holidays=list(holidays.BR(years=range(2015, 2024))))
    noise = np.random.default_rng(0).normal(1, 0.02, (5, 96))
    index = pd.MultiIndex.from_product([list("ABCDE"), months[:-1]], names=["unique_id", "ds"])
    rows = pd.DataFrame({"y": (50 * days * noise).ravel()}, index).reset_index()
    found = effects_table(demand_of(rows, [], "BR")).groupby("driver")["effect"].mean()
    assert found["working days"] == pytest.approx(1, abs=0.15)


def test_the_moving_days_of_2024():
    days = {name: dates[0] for name, dates in moving_days("BR", range(2024, 2025)).items()}
    assert days == {
        "Easter": date(2024, 3, 31),
        "Carnival": date(2024, 2, 13),
        "Black Friday": date(2024, 11, 29),
        "Mother's Day": date(2024, 5, 12),
        "Ramadan": date(2024, 4, 10),
        "Lunar New Year": date(2024, 2, 10),
    }
    assert moving_days("GB", range(2024, 2025))["Mother's Day"] == [date(2024, 3, 10)]
    assert moving_days("GR", range(2024, 2025))["Easter"] == [date(2024, 5, 5)]


@pytest.mark.parametrize(("region", "hint"), [("DE-BX", "DE-B"), ("ZZ", "two-letter")])
def test_an_unknown_region_is_refused(region, hint):
    with pytest.raises(SettingsError, match=hint):
        check_region(region)
