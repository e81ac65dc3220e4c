from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from previsa import Settings
from previsa.models.overrides.launch_list import Likes, borrowed_attributes, launch_table, with_new_rows
from previsa.models.overrides.launches import forecast_launches
from previsa.models.panel import Panel
from previsa.models.panel.batches import local_runner
from previsa.models.panel.panel import Driver
from previsa.models.panel.periods import FREQUENCIES, MONTHLY
from previsa.models.tournament import hold_tournament

RAMP = [0.2, 0.5, 0.8]


def panel_of(sales, frequency=MONTHLY, **attributes):
    """Every series ends in the same period."""
    ids, length = np.array(sorted(sales), object), max(map(len, sales.values()))
    values = np.round([np.r_[[np.nan] * (length - len(sales[name])), sales[name]] for name in ids])
    labels = {column: np.array(list(map(label, ids)), object) for column, label in attributes.items()}
    return Panel(
        ids, frequency.periods(pd.Timestamp("2018-01-01"), length), values, frequency, attributes=labels
    )


def launched(panel, like, names=("N",), after=0, horizon=6, models=("RecentMean",)):
    """The distribution of the new products, which are launched `after` the next period."""
    panel = with_new_rows(panel, names, [])
    day = panel.frequency.shift(panel.origin, 1 + after)
    launches = launch_table(pd.DataFrame({"unique_id": names, "launch": day, "like": like, "share": 1.0}))
    likes = dict.fromkeys(names, Likes(panel, names).find(like))
    panel.attributes.update(borrowed_attributes(panel, likes, []))
    tournament = hold_tournament(panel, Settings(horizon=horizon, models=list(models)), local_runner())
    distribution = forecast_launches(panel, tournament, launches, likes)[0].distribution
    return distribution.take(panel.ids.searchsorted(names))


@pytest.mark.parametrize(
    ("sold", "expected"),
    [
        ([100, 250, 400, *[500] * 17], [100, 250, 400, 500, 500, 500]),
        ([3000, *[300] * 19], [3000, *[300] * 5]),
        ([100, 250, 400, *[500] * 17, *[1000] * 20], [200, 500, 800, 1000, 1000, 1000]),
        ([900, 700, 500, 300, 200, 100, 50, *[0] * 20], [900, 700, 500, 300, 200, 100]),
        ([*[400] * 30, *[0] * 18], [400] * 6),
    ],
    ids=["ramp", "launch order", "grown since", "run its course", "dropped, launch unseen"],
)
def test_an_item_lends_its_launch_curve(sold, expected):
    found = launched(panel_of({"A": sold, "B": [70] * 48}), "A")
    assert found.mean[0] == pytest.approx(expected, rel=0.15)


def test_a_season_is_not_taken_for_a_launch_curve():
    season = np.tile([100] * 10 + [300, 900], 5)
    panel = panel_of({"A": season[10:], "B": [70] * 60})
    assert launched(panel, "A", horizon=12, models=["SeasonalNaive"]).mean[0] == pytest.approx(
        season[:12], rel=0.1
    )


def test_a_group_lends_the_curve_of_its_launches_and_honest_intervals():
    random = np.random.default_rng(0)

    def life(months):
        curve = np.r_[RAMP, np.ones(months - 3)]
        return 300 * random.gamma(2, 1 / 2) * curve * random.gamma(50, 1 / 50, months)

    sales = {f"G{number}": life(random.integers(15, 45)) for number in range(60)} | {"H": [9000] * 48}
    found = launched(panel_of(sales, family=lambda name: name[0]), "G")
    assert found.mean[0] == pytest.approx(300 * np.r_[RAMP, 1, 1, 1], rel=0.2)
    actual = np.array([life(6) for _ in range(2000)])
    low, high = found.quantiles([0.1, 0.9])[:, 0]
    assert 0.78 < ((low <= actual) & (actual <= high)).mean() < 0.95
    # Its level is unknown, and that does not average out over the months.
    assert found.paths()[0].sum(axis=1).std() == pytest.approx(actual.sum(axis=1).std(), rel=0.3)


@pytest.mark.parametrize("planned", [100, 10_000])
def test_own_sales_overrule_a_plan_that_was_ten_times_off(planned):
    found = launched(panel_of({"A": [planned] * 36, "N": [1000] * 4}), "A", after=-4)
    assert found.mean[0] == pytest.approx([1000] * 6, rel=0.25)


def test_the_tournament_has_it_alone_after_a_year_and_a_half():
    panel = panel_of({"A": [100] * 12 + [900] * 24, "N": [50] * 18})
    found = launched(panel, "A", after=-18)
    own = hold_tournament(panel, Settings(horizon=6, models=["RecentMean"]), local_runner()).distribution
    assert found.quantile(0.9)[0].tolist() == own.quantile(0.9)[1].tolist()


@pytest.mark.parametrize(
    ("grain", "length"), [("daily", 120), ("weekly", 60), ("quarterly", 9), ("monthly", 2)]
)
def test_any_frequency_and_a_short_history(grain, length):
    panel = panel_of({"A": [40] * length, "B": [3] * length}, FREQUENCIES[grain])
    for like, level in (("A", 40), ("[total]", 21.5)):
        assert launched(panel, like, after=2).mean[0] == pytest.approx([0, 0, *[level] * 4], rel=0.01)


def test_it_borrows_no_promotion_or_price_cut():
    promo = np.tile(np.arange(42) % 5 == 2, (2, 1)).astype(float)
    promo[1] = np.roll(promo[1], 1)
    drivers = Driver("promo", "flag", promo), Driver("price", "price", (1 - promo / 5) * [[4], [9]])
    panel = panel_of({"A": 100 * (1 + promo[0, :36]), "B": 70 * (1 + promo[1, :36])})
    assert launched(replace(panel, drivers=drivers), "A").mean[0] == pytest.approx([100] * 6, rel=0.1)


def test_an_attribute_follows_the_products_own_key_before_its_like():
    sales = dict.fromkeys(["north/A", "north/B", "south/A", "south/B"], (5, 5))
    columns = {
        "store": lambda name: name[:5],
        "sku": lambda name: name[-1],
        "region": lambda name: name[0],
        "family": lambda name: f"F{name[-1]}",
    }
    panel = with_new_rows(panel_of(sales, **columns), ["south/N"], ["store", "sku"])
    found = borrowed_attributes(panel, {"south/N": Likes(panel, []).find("north/B")}, ["store", "sku"])
    assert [labels[-1] for labels in found.values()] == ["south", "N", "s", "FB"]
