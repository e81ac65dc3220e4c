"""The report, in a real browser."""

import re
import shutil
import tarfile

import numpy as np
import pandas as pd
import pytest
from support import shop, stored_workspace
from support.browser import browser_page
from support.runs import AWKWARD_NAMES, publish_runs
from support.sales import seasonal_sales

from previsa.models.evaluation.track_record import accuracy_by_period, freshest, summarise
from previsa.models.panel.periods import FREQUENCIES
from previsa.tasks.outputs.report import details, excerpt, groups, write_report
from previsa.tasks.outputs.report.figures import Figures
from previsa.tasks.outputs.report.scores import by_period
from previsa.tasks.storage.runs import Run

WARNING = '<b>sales.csv</b>: 2 rows look "odd" & were kept'
PARTS = [
    "History and forecast",
    "Earlier forecasts against what happened",
    "Tracking signals",
    "Leaderboard",
    "Seasonal profile",
    "Residual autocorrelation",
]


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """Two sites of 60 products. North/P00 collapses and South/P01 jumps in the last month."""
    sales = seasonal_sales(120, 40)
    number = sales["unique_id"].str[1:].astype(int)
    sales["site"], sales["sku"] = np.where(number < 60, "North", "South"), (number % 60).map("P{:02d}".format)
    sales["unique_id"] = sales["site"] + "/" + sales["sku"]
    latest = sales["ds"] == sales["ds"].max()
    sales.loc[latest, "y"] = (1.06 * sales["y"]).round()
    sales.loc[latest & (number == 0), "y"] = 0
    sales.loc[latest & (number == 61), "y"] *= 5
    sales.loc[number == 2, "y"] = np.random.default_rng(1).poisson(0.5, 40)
    sales.loc[(number == 3) & (sales["ds"] == "2021-06-01"), "y"] = 90_000
    items = pd.DataFrame({"unique_id": ["North/P05", "North/P06"], "lead_time": 1, "on_hand": [10, np.nan]})
    overrides = pd.DataFrame(
        [
            {"unique_id": "North/P07", "ds": "2023-03-01", "forecast": 1.0, "reason": "strike"},
            {"unique_id": "North/P07", "ds": "2023-06-01", "forecast": 4321.0, "reason": "<i>promo</i>"},
            {"unique_id": "North/P08", "phase_out": "2023-07-01", "successor": "North/New"},
        ]
    )
    root = tmp_path_factory.mktemp("sites")
    return publish_runs(
        root, sales, last=2, keys=["site", "sku"], items=items, overrides=overrides, warnings=[WARNING]
    )


@pytest.fixture(scope="module")
def shop_run(tmp_path_factory):
    fair = {"unique_id": "[family=engines]", "ds": "2023-07-01", "change": 0.1, "reason": "trade fair"}
    return shop.publish_shop(tmp_path_factory.mktemp("shop"), overrides=pd.DataFrame([fair]))[-1]


@pytest.fixture(scope="module")
def browser():
    with browser_page(1366, 768) as page:
        page.on("console", lambda message: page.errors.append(message.text))
        page.on(
            "request", lambda request: request.is_navigation_request() or page.blocked.append(request.url)
        )
        yield page


@pytest.fixture
def show(browser):
    """Opens a run's report. Any console message or request fails the test."""

    def open_report(run, width=1366):
        browser.set_viewport_size({"width": width, "height": 768})
        browser.goto("about:blank")
        browser.goto((run.path / "report.html").as_uri())
        return browser

    yield open_report
    faults = browser.errors + browser.blocked
    browser.errors.clear()
    browser.blocked.clear()
    assert faults == []


def text(page, selector):
    return " ".join(page.inner_text(selector).split())


def listed(page, table="series-table"):
    return page.locator(f"#{table} tbody th a").all_text_contents()


def cells(page, selector):
    rows = page.locator(f"{selector} tbody tr")
    return rows.evaluate_all("rows => rows.map(row => [...row.cells].map(cell => cell.textContent))")


def open_series(page, name):
    page.fill("#search", name)
    page.press("#search", "Enter")
    page.locator("#panel[open] .why").wait_for()
    assert page.text_content("#panel-title") == name


def follow(page, link, title):
    page.click(link)
    page.locator("#panel[open] #panel-title").get_by_text(title, exact=True).wait_for()


def read_out(page, periods_from_the_end):
    chart = page.locator("#panel .plot").first
    for key in ["End", *["ArrowLeft"] * periods_from_the_end]:
        chart.press(key)
    return text(page, "#panel .readout:not(:empty)")


def rows_of(run, table, name):
    rows = run.table(table)
    return rows[rows["unique_id"] == name]


def assert_nothing_broken(page):
    assert not re.search(r"\b(nan|NaN|NaT|undefined|null|None|inf|false)\b|\[object", page.inner_text("body"))


def test_the_first_screen_answers_the_four_questions_with_the_tables_figures(runs, show):
    page, (before, now) = show(runs[-1]), (run.table("forecasts") for run in runs[-2:])
    totals, sales = now.groupby("ds")["mean"].sum(), runs[-1].table("sales").groupby("ds")["y"].sum()
    assert round(totals.iloc[0]) != round(now.groupby("ds")["forecast"].sum().iloc[0])
    assert "the sum of the series’ means" in text(page, "#overview")
    on_last_year = totals.sum() / sales["2022-05":"2022-10"].sum() - 1
    assert f"{totals.iloc[0]:,.0f} units in May 2023 {totals.sum():,.0f} over" in text(page, "#outlook")
    assert f"{abs(on_last_year):.1%} {'more' if on_last_year > 0 else 'less'} than" in text(page, "#outlook")

    both = now.merge(before, on=["unique_id", "ds"])
    revised = f"{both['mean_x'].sum() / both['mean_y'].sum() - 1:+.1%}".replace("-", "−")
    assert f"{revised} since last month’s forecast We sold {sales.iloc[-1]:,.0f}" in text(page, "#changes")

    assert f"{runs[-1].manifest['metrics']['alarms']} alarms" in text(page, "#attention")
    score = summarise(freshest(runs[-1].table("accuracy")))
    record = f"Our forecast {score['wape']:.1%} Seasonal naive {score['wape_seasonal_naive']:.1%}"
    assert f"last 2 months {record}" in text(page, "#record")
    for card in page.locator("#overview .card").all():
        assert card.bounding_box()["y"] + card.bounding_box()["height"] <= 768
    assert_nothing_broken(page)


def test_accuracy_over_time_is_the_track_record_after_the_backtest(runs):
    table, expected = (
        by_period(Figures.of(runs[-1])),
        accuracy_by_period(freshest(runs[-1].table("accuracy"))),
    )
    published = table[~table["is_backtest"]]
    assert published["ds"].tolist() == expected["ds"].tolist()
    np.testing.assert_allclose(
        published[["wape", "naive", "bias"]], expected[["wape", "wape_seasonal_naive", "bias"]]
    )
    assert table["is_backtest"].sum() >= 10 and table["wape"].notna().all()


def test_alarms_come_by_units_at_stake_and_warnings_and_orders_follow(runs, show):
    page, alarms = show(runs[-1]), runs[-1].table("alarms")
    new = alarms[alarms["run_origin"] == runs[-1].origin].drop_duplicates("unique_id")
    assert listed(page, "alarm-table") == new["unique_id"][:10].tolist()
    assert {"North/P00", "South/P01"} <= set(listed(page, "alarm-table"))
    assert WARNING in text(page, "#warnings")
    assert "1 of 2 checks passed on sales.csv." in text(page, "#warnings")
    order_now = runs[-1].table("orders")["order_now"][0]
    orders = [row[:2] for row in cells(page, "#order-table")]
    assert orders == [["North/P05", f"{order_now:,.0f}"], ["North/P06", "–"]]
    assert "this policy served" in text(page, "#simulation")
    assert "On the 1 forecast that planners changed" in text(page, "#value-added")


def test_search_filters_and_sorting(runs, show):
    page, forecasts = show(runs[-1]), runs[-1].table("forecasts")
    first = forecasts[forecasts["ds"] == "2023-05-01"].set_index("unique_id")["forecast"]
    assert listed(page)[0] == first.idxmax() and len(listed(page)) == 50
    page.click("#series-table >> text=Show more")
    assert sorted(listed(page)) == sorted(first.index)
    page.click("#series-table th >> text=Series")
    assert listed(page)[:2] == ["North/New", "North/P00"]
    page.click("#series-table th >> text=Series")
    assert listed(page)[0] == "South/P59"

    page.fill("#search", "p01")
    assert listed(page) == ["South/P01", "North/P01"]
    page.get_by_label("site", exact=True).select_option("North")
    assert listed(page) == ["North/P01"]
    page.fill("#search", "nothing like it")
    assert "No series matches" in text(page, "#series-table")
    page.fill("#search", "")
    page.get_by_label("Alarm", exact=True).select_option("Sold less")
    assert "North/P00" in listed(page) and len(listed(page)) < 10
    page.get_by_label("Alarm", exact=True).select_option("All")
    page.get_by_label("Demand class").select_option("Intermittent")
    assert listed(page) == ["North/P02"]
    page.get_by_label("ABC class").select_option("A")
    assert listed(page) == []


def test_a_series_opens_to_its_own_figures(runs, show):
    page, name = show(runs[-1]), "South/P55"  # in the second pack
    open_series(page, name)
    assert [
        title.strip()
        for title in page.locator("#panel h3").evaluate_all(
            "titles => titles.map(title => title.firstChild.data)"
        )
    ] == PARTS
    assert page.locator("#panel canvas").count() == 6
    assert re.fullmatch(r"It sells steadily, [^.]+\.", text(page, ".why"))
    forecasts, board, accuracy = (
        runs[-1].table(table).query("unique_id == @name", local_dict={"name": name})
        for table in ("forecasts", "leaderboard", "accuracy")
    )
    assert [row[:3] for row in cells(page, "#panel [aria-label=Forecast]")] == [
        [f"{row['ds']:%b %Y}", f"{row['forecast']:,.0f}", f"{row['lo-80']:,.0f} to {row['hi-80']:,.0f}"]
        for _, row in forecasts.iterrows()
    ]
    assert [row[:3] for row in cells(page, "#panel [aria-label='Earlier forecasts']")][1::-1] == [
        [f"{row.ds:%b %Y}", f"{row.y:,.0f}", f"{row.forecast:,.0f}"]
        for row in freshest(accuracy).itertuples()
    ]
    assert [row[0] for row in cells(page, "[aria-label=Leaderboard]")] == board["model"].tolist()
    signal = runs[-1].table("signals").set_index(["unique_id", "signal"]).loc[name].loc["brown"].iloc[-1]
    page.locator("#panel .plot").nth(2).press("End")
    read = f"Apr 2023 Brown {signal['value']:.2f} Limit {signal['limit']:.2f}".replace("-", "−")
    assert text(page, "#panel .readout:not(:empty)") == read
    assert_nothing_broken(page)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("North/P00", "Alarm: sold"),
        ("North/P02", "sells only now and then"),
        ("North/P03", "Damped for fitting"),
        ("North/P07", "planners’ input then set 1 month (“<i>promo</i>”)"),
        ("North/New", "successor of North/P08"),
    ],
)
def test_a_series_says_what_is_special_about_it(runs, show, name, words):
    page = show(runs[-1])
    open_series(page, name)
    assert words in text(page, "#panel")
    assert_nothing_broken(page)


def test_a_group_with_an_alarm_opens_to_the_sum_of_its_series(runs, show):
    page = show(runs[-1])
    page.click("#alarm-table a >> text=[sku=P01]")
    assert text(page, ".why").startswith("It is the sum of the means of its 2 series")
    total = runs[-1].table("forecasts").query("sku == 'P01'").groupby("ds")["mean"].sum()
    assert cells(page, "#panel [aria-label=Forecast]")[0][1] == f"{total.iloc[0]:,.0f}"


def test_it_works_by_keyboard(runs, show):
    page = show(runs[-1])
    page.keyboard.press("/")
    page.keyboard.type("south/p1")
    names = listed(page)
    for _ in range(30):
        page.keyboard.press("Tab")
        if page.evaluate("document.activeElement.textContent") == names[0]:
            break
    page.keyboard.press("Enter")
    page.locator("#panel[open] .why").wait_for()
    for key in ("Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    page.locator("#panel-title", has_text=names[1]).wait_for()
    page.keyboard.press("Escape")
    assert not page.is_visible("#panel") and "#" not in page.evaluate("location.href")
    assert page.evaluate("document.activeElement.textContent") == names[0]


def test_back_closes_a_series_and_its_address_opens_it(runs, show):
    page = show(runs[-1])
    open_series(page, "South/P20")
    page.reload()
    page.locator("#panel[open] #panel-title", has_text="South/P20").wait_for()
    page.go_back()
    page.locator("#panel").wait_for(state="hidden")


def test_a_narrow_screen_needs_no_sideways_scrolling(runs, show):
    page = show(runs[-1], width=360)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    open_series(page, "North/P00")
    page.click("text=The forecast in numbers")
    assert page.evaluate("document.getElementById('panel').scrollWidth") == 360


def test_a_first_run_says_that_its_score_is_a_backtest(runs, show):
    page = show(runs[0])
    tested = runs[0].state("record")["backtest"].query("ds > '2022-02-01'")
    wape = (tested["y"] - tested["forecast"]).abs().sum() / tested["y"].sum()
    assert f"{wape:.1%} error in a backtest, last 12 months" in text(page, "#record")
    assert "First forecast" in text(page, "#changes")
    assert "No alarms yet" in text(page, "#alarms")
    open_series(page, "North/P01")
    assert "Signals start when" in text(page, "#panel")
    assert_nothing_broken(page)


def test_names_are_shown_as_written(tmp_path, show):
    sales = seasonal_sales(len(AWKWARD_NAMES), 16)
    sales["unique_id"] = sales["<u>family</u>"] = np.repeat(AWKWARD_NAMES, 16)
    sales["<u>family</u>"] = sales["<u>family</u>"].where(sales["unique_id"] == "007", AWKWARD_NAMES[0])
    sales.loc[sales["ds"] == sales["ds"].max(), "y"] *= 9
    page = show(publish_runs(tmp_path, sales, last=1)[-1])
    assert sorted(listed(page)) == sorted(AWKWARD_NAMES)
    for link in page.locator("#movers a, #first-alarms a, #series-table tbody a").all():
        link.evaluate("link => link.click()")
        page.locator("#panel[open] .why").wait_for()
        assert page.inner_text("#panel-title") == link.text_content()
        page.keyboard.press("Escape")
    assert page.locator("img, u").count() == 0 and page.title().startswith("Sales forecast")
    page.fill("#search", "SABAO")
    assert listed(page) == ["Sabão  50% #1+2?"]


@pytest.mark.parametrize(
    ("grain", "periods", "outlook", "peak"),
    [
        ("daily", 60, "units on 1 Mar 2024", "Wed"),
        ("weekly", 110, "units in the week of 9 Feb 2026", "W3"),
        ("quarterly", 13, "units in Q2 2027", "Q3"),
    ],
)
def test_one_series_at_another_grain(tmp_path, show, grain, periods, outlook, peak):
    frequency = FREQUENCIES[grain]
    y = np.random.default_rng(0).uniform(95, 105, periods)
    y[2 :: frequency.season_length] *= 2
    sales = pd.DataFrame(
        {"unique_id": "only", "ds": frequency.periods(pd.Timestamp("2024-01-01"), periods), "y": y}
    )
    page = show(publish_runs(tmp_path, sales, last=1, grain=grain)[-1])
    assert outlook in text(page, "#outlook") and f"next 6 {frequency.noun}s" in text(page, "#outlook")
    assert "month" not in page.inner_text("body")
    open_series(page, "only")
    profile = page.get_by_label("Chart: seasonal profile")
    for key in ("Home", "ArrowRight", "ArrowRight"):
        profile.press(key)
    assert re.match(rf"{peak} Against the usual level \+[5-9]\d\.", text(page, "#panel .readout:not(:empty)"))
    assert_nothing_broken(page)


@pytest.mark.parametrize("values", [[5.0], [0.0] * 14, [1e-4, 3e-4] * 7, [1e12, 2e12] * 7, [4.0, -9.0, 0.0]])
def test_odd_histories_get_a_whole_report(tmp_path, show, values):
    sales = seasonal_sales(1, len(values)).assign(y=values)
    for run in publish_runs(tmp_path, sales, last=min(len(values) - 1, 1), horizon=1):
        page = show(run)
        open_series(page, "S000")
        assert_nothing_broken(page)


def test_a_large_report_drops_its_oldest_sales_and_keeps_the_rest_in_place(tmp_path, show, monkeypatch):
    monkeypatch.setattr(details, "MOST_SALES_FIGURES", 10)
    sales = seasonal_sales(1, 60)
    page = show(publish_runs(tmp_path, sales)[0])
    open_series(page, "S000")
    page.locator("#panel .plot").first.press("Home")
    assert text(page, "#panel .readout:not(:empty)") == f"Jan 2022 Sales {sales['y'][24]:,.0f}"


def test_a_second_run_with_a_horizon_of_one_is_not_called_the_first(tmp_path):
    first, second = publish_runs(tmp_path, seasonal_sales(1, 14), last=1, horizon=1)
    assert (Figures.of(first).previous_origin, Figures.of(second).previous_origin) == (None, first.origin)


def test_money_is_the_headline_and_ranks_alarms_and_classes(shop_run, show):
    page, total = show(shop_run), shop_run.table("totals").query("level == 'total'")
    value, units = total["value"].iloc[0], total["forecast"].iloc[0]
    outlook = f"{value:,.0f} in value in May 2023, from {units:,.0f} units {total['value'].sum():,.0f} over"
    assert outlook in text(page, "#outlook")
    assert f"We sold {shop.shop_panel().values[:, -1] @ shop.UNIT_VALUES:,.0f} in value" in text(
        page, "#changes"
    )
    new = shop_run.table("alarms").drop_duplicates("unique_id").set_index("unique_id")
    assert new["units_at_stake"][shop.CHEAP_SURGE] > new["units_at_stake"][shop.DEAR_SURGE]
    alarmed = listed(page, "alarm-table")
    assert alarmed == new.index.tolist() and alarmed.index(shop.DEAR_SURGE) < alarmed.index(shop.CHEAP_SURGE)
    assert page.locator("#first-alarms a").all_text_contents() == alarmed[:4]
    page.get_by_label("ABC class").select_option("A")
    assert listed(page) and min(listed(page)) >= shop.DEAR_SURGE
    assert_nothing_broken(page)


def test_the_total_opens_down_through_the_levels_to_a_series(shop_run, show):
    page, totals = show(shop_run), shop_run.table("totals").set_index("group")
    assert f"the method {totals['method'].iloc[0]}" in text(page, "#totals")
    levels = shop_run.table("level_accuracy").query("basis == 'published'")
    assert [row[1:3] for row in cells(page, "#by-level")] == [
        [f"{row.wape:.1%}", f"{row.bias:+.1%}"] for row in levels.itertuples()
    ]
    follow(page, "#overview h2 a", "[total]")
    follow(page, "#panel [aria-label=family] a >> text=engines", "[family=engines]")
    assert "planners’ input then set 1 month (“trade fair”)" in text(page, ".why")
    assert [row[1:3] for row in cells(page, "#panel [aria-label=Forecast]")] == [
        [f"{row['forecast']:,.0f}", f"{row['lo-80']:,.0f} to {row['hi-80']:,.0f}"]
        for _, row in totals.loc["engines"].iterrows()
    ]
    scored = shop_run.table("group_accuracy").query("basis == 'published'").set_index("group")
    assert {row[0]: row[-2] for row in cells(page, "#panel [aria-label='family/site']")} == {
        name: f"{scored['wape'][name]:.1%}" for name in ("engines/North", "engines/South")
    }
    follow(page, "#panel a >> text=engines/South", "[family/site=engines/South]")
    assert sorted(page.locator("#panel [aria-label=Series] a").all_text_contents()) == [
        "S007",
        "S009",
        "S011",
    ]
    assert_nothing_broken(page)
    follow(page, "#panel a >> text=S007", "S007")
    assert text(page, ".part-of") == "Part of Total · family: engines · family/site: engines/South"


def test_a_chart_shows_promotions_with_their_uplift_and_says_what_they_go_with(shop_run, show):
    page = show(shop_run)
    open_series(page, shop.PROMOTED)
    june = rows_of(shop_run, "forecasts", shop.PROMOTED).iloc[1]
    uplift = round(june["forecast"]) - round(june["baseline"])
    assert f"Baseline {june['baseline']:,.0f} Uplift +{uplift:,}" in read_out(page, 4)
    assert read_out(page, 4).endswith("Promotion promo") and "Promotion" not in read_out(page, 3)
    promo, price = rows_of(shop_run, "effects", shop.PROMOTED)["effect"]
    past = re.fullmatch(r"Dec 2022 Sales (\d+) Baseline (\d+) Uplift \S+ Promotion promo", read_out(page, 10))
    assert int(past[1]) / int(past[2]) == pytest.approx(1 + promo, rel=0.01)
    assert f"“promo” goes with {promo:.1%} more sales" in text(page, "#panel")
    assert f"A 10% cut in “price” goes with {0.9**price - 1:.1%} more sales" in text(page, "#panel")
    for part in ("#panel", "#drivers"):
        assert "an association in past sales, not the result of an experiment" in text(page, part)
    assert_nothing_broken(page)


def test_a_planners_change_is_not_shown_as_an_uplift(shop_run, show):
    page, july = show(shop_run), rows_of(shop_run, "forecasts", "S007").iloc[2]
    assert july["forecast"] == pytest.approx(1.1 * july["baseline"], rel=1e-3)
    open_series(page, "S007")
    assert "Uplift" in read_out(page, 4) and "Uplift" not in read_out(page, 3)


def test_a_chart_shows_stock_outs_and_the_demand_that_was_lost(shop_run, show):
    page, lost = show(shop_run), shop_run.table("lost_sales")["demand"]
    assert f"about {lost.sum():,.0f} units" in text(page, "#lost")
    open_series(page, shop.OUT_OF_STOCK)
    august = f"Sales 0 Demand, had it been in stock {lost[1]:.0f} Stock-out about {lost[1]:.0f} lost"
    assert read_out(page, 14) == f"Aug 2022 {august}"


def test_an_order_is_explained_and_its_stock_projected(shop_run, show):
    page, order = show(shop_run), rows_of(shop_run, "orders", shop.FLAGGED).iloc[0]
    page.check("#flagged-orders")
    page.locator("#order-table .why-column small:not(:empty)").wait_for()
    ((name, amount, _, runs_out, fill_rate, *_, why),) = cells(page, "#order-table")
    assert order["flag"] and order["flag"] in name and why == order["explanation"]
    assert [amount, runs_out, fill_rate] == ["50,000", f"{order['runs_out']:%b %Y}", "100%"]
    open_series(page, shop.FLAGGED)
    assert order["explanation"] in text(page, "#panel")
    projected = rows_of(shop_run, "projected_stock", shop.FLAGGED)
    assert [(row[0], row[4]) for row in cells(page, "[aria-label='Projected stock']")][1:] == [
        (f"{row.ds:%b %Y}", f"{row.stock:,.0f}") for row in projected[1:].itertuples()
    ]


def test_life_cycles_are_explained_and_silent_series_named(shop_run, show):
    page = show(shop_run)
    assert listed(page, "silent-table") == [shop.SILENT]
    for name, model, words in (
        (shop.SILENT, "Zero", "It has sold nothing for 2 months, and {} of its forecast allows for its not"),
        (shop.FADING, "Decline", "{} of its forecast takes its fall to go on towards zero; the rest blends"),
    ):
        open_series(page, name)
        weight = rows_of(shop_run, "leaderboard", name).set_index("model")["weight"][model]
        assert words.format(f"{weight:.0%}") in text(page, ".why")
        page.keyboard.press("Escape")


def test_groups_and_orders_fit_a_narrow_screen(shop_run, show):
    page = show(shop_run, width=360)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    for link, title in (("#overview h2 a", "[total]"), ("#order-table a >> nth=0", shop.FLAGGED)):
        follow(page, link, title)
        assert page.evaluate("document.getElementById('panel').scrollWidth") == 360
        page.keyboard.press("Escape")


def test_past_its_size_the_report_keeps_whole_totals_and_the_series_that_matter(
    shop_run, show, tmp_path, monkeypatch
):
    parts = ["#outlook", "#changes", "#attention", "#by-level", "#group-list tbody", "#lost"]
    page = show(shop_run)
    whole, largest = [text(page, part) for part in parts], listed(page)[0]
    monkeypatch.setattr(excerpt, "MOST_SERIES", 6)
    monkeypatch.setattr(excerpt, "CHUNK_ROWS", 25)
    monkeypatch.setattr(groups, "CHUNK_ROWS", 25)
    monkeypatch.setattr(groups, "MOST_GROUPS", 5)
    run = Run(shutil.copytree(shop_run.path, tmp_path / "copy"))
    write_report(run)
    page = show(run)
    assert [text(page, part) for part in parts] == whole
    assert "6 of the 12 series" in text(page, "#partial") and "leave out 2 groups" in text(page, "#totals")
    assert len(listed(page)) == 6 and {largest, shop.CHEAP_SURGE, shop.FLAGGED} <= set(listed(page))
    page.click("#group-list button >> text=family/site")
    assert sorted(listed(page, "group-list")) == ["engines/North", "engines/South"]
    follow(page, "#overview h2 a", "[total]")
    assert "lists 6 of its 12 series" in text(page, "#panel")
    assert_nothing_broken(page)


def test_a_run_of_the_first_release_still_renders(tmp_path, show):
    with tarfile.open(stored_workspace.FOLDER / "format-1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    run = Run(tmp_path / "previsa-data" / "runs" / "r0002")
    write_report(run)
    page, total = show(run), run.table("forecasts").groupby("ds")["forecast"].sum().iloc[0]
    assert f"{total:,.0f} units in Jul 2022" in text(page, "#outlook")
    published = Figures.of(run).published
    assert published[3, -1] == pytest.approx(run.table("accuracy")["forecast"].sum())
    for link, title in (("#overview h2 a", "[total]"), ("#panel a >> text=S000", "S000")):
        follow(page, link, title)
        assert_nothing_broken(page)


def test_the_page_is_a_function_of_the_run(runs):
    page = runs[-1].path / "report.html"
    before = page.read_bytes()
    write_report(runs[-1])
    assert page.read_bytes() == before
