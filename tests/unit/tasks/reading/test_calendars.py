"""Fiscal years, retail periods, numbered quarters and weeks, and midnights in UTC."""

from itertools import pairwise

import pandas as pd
import pytest
from support.loading import load, monthly, read, refusal, rows, series, understood, warned

from previsa.errors import DataError, SettingsError

MONTHS = pd.date_range("2022-04-01", periods=24, freq="MS")
SOLD = [100 + 37 * step % 61 for step in range(24)]
YEARS = [2022] * 12 + [2023] * 12
COUNTS = [*range(1, 13)] * 2
NAMES = list(MONTHS.strftime("%b"))


def table(**columns):
    count = len(next(iter(columns.values())))
    named = {name.replace("_", " "): values for name, values in columns.items()}
    return pd.DataFrame({"sku": "A", **named, "quantity": (SOLD * 9)[:count]})


def pivot(corner, years, headings):
    cells = [["A", year, *SOLD[12 * number : 12 * number + 12]] for number, year in enumerate(years)]
    return pd.DataFrame(cells, columns=["sku", corner, *headings])


def spoken(text):
    return [text.split()[month - 1] for month in MONTHS.month]


FISCAL = {
    "names": table(Fiscal_Year=YEARS, Month=NAMES),
    "shuffled": table(Fiscal_Year=YEARS, Month=NAMES).sample(frac=1, random_state=1),
    "newest first": table(Year=YEARS, Month=NAMES)[::-1],
    "plain year": table(Year=YEARS, Month=NAMES),
    "month numbers": table(FY=YEARS, Month=MONTHS.month),
    "two digits": table(FY=[year % 100 for year in YEARS], Month=NAMES),
    "periods": table(GJAHR=YEARS, Buchungsperiode=[f"{count:03d}" for count in COUNTS]),
    "marked": table(Year=[f"FY{year % 100}" for year in YEARS], Period=[f"P{count:02d}" for count in COUNTS]),
    "one column": table(period=[f"FY{year}-P{count}" for year, count in zip(YEARS, COUNTS, strict=True)]),
    "yyyypp": table(Fiscal_Period=[100 * year + count for year, count in zip(YEARS, COUNTS, strict=True)]),
    "pt": table(Ano_Fiscal=YEARS, Mês=spoken("jan fev mar abr mai jun jul ago set out nov dez")),
    "es": table(Ejercicio=YEARS, Mes=spoken("ene feb mar abr may jun jul ago sep oct nov dic")),
    "fr": table(
        Exercice=YEARS, Mois=spoken("janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.")
    ),
    "de": table(Geschäftsjahr=YEARS, Monat=spoken("Jan Feb Mrz Apr Mai Jun Jul Aug Sep Okt Nov Dez")),
    "pivot": pivot("Fiscal Year", [2022, 2023], NAMES[:12]),
    "pivot of a plain year": pivot("Year", [2022, 2023], NAMES[:12]),
    "pivot of periods": pivot("FY", [2022, 2023], range(1, 13)),
    "year above": f",FY2022{',' * 12}FY2023{',' * 11}\nsku,{','.join(NAMES)}\nA,{','.join(map(str, SOLD))}\n",
    "headings": pd.DataFrame([["A", *SOLD]], columns=["sku", *map("{} FY{}".format, NAMES, YEARS)]),
}


@pytest.mark.parametrize("content", FISCAL.values(), ids=FISCAL)
def test_a_fiscal_year_is_asked_for_and_then_read(content):
    with pytest.raises(DataError, match="--fiscal-year"):
        understood(content)
    assert understood(content, fiscal_year="2023=2023-04") == ({"A": SOLD}, "2022-04-01", "")


def test_a_fiscal_year_may_be_named_for_its_end():
    assert understood(FISCAL["names"], fiscal_year="FY24=2023-04") == ({"A": SOLD}, "2021-04-01", "")


@pytest.mark.parametrize(
    ("content", "first"),
    [
        (table(Fiscal_Year=YEARS, Fiscal_Period=COUNTS, Date=MONTHS), "2022-04-01"),
        (table(Fiscal_Year=YEARS, Fiscal_Period=COUNTS, Month=MONTHS.strftime("%Y-%m")), "2022-04-01"),
        (table(Fiscal_Year=YEARS, Year=MONTHS.year, Month=NAMES), "2022-04-01"),
        (table(Year=[f"{year}/{year % 100 + 1}" for year in YEARS], Month=NAMES), "2022-04-01"),
        (table(Fiscal_Year=YEARS, Month=(NAMES[9:] + NAMES[:9])), "2022-01-01"),
        (table(Accounting_Period=MONTHS.strftime("%Y-%m")), "2022-04-01"),
        (table(Fiscal_Month=MONTHS.strftime("%b %Y")), "2022-04-01"),
        (table(Year=MONTHS.year, Month=MONTHS.strftime("%m-%b")), "2022-04-01"),
    ],
)
def test_a_file_may_settle_its_own_years(content, first):
    assert understood(content)[:2] == ({"A": SOLD}, first)


def test_calendar_years_stay_so_beside_a_told_fiscal_year():
    content = table(Year=MONTHS.year, Month=MONTHS.month)
    assert understood(content, fiscal_year="2023=2023-04") == ({"A": SOLD}, "2022-04-01", "")


def test_series_that_start_in_different_months_show_no_fiscal_year():
    content = monthly(A=[None] * 5 + SOLD[:7], B=SOLD[:12])
    content = content.assign(year=2023, month=content["month"].dt.strftime("%b"))
    assert understood(content) == ({"A": SOLD[:7], "B": SOLD[:12]}, "2023-01-01", "")


def test_fiscal_quarters_are_those_of_the_calendar_that_they_cover():
    content = table(Fiscal_Year=[2023] * 4 + [2024] * 4, Quarter=[1, 2, 3, 4] * 2)
    assert understood(content, fiscal_year="2023=2022-10")[:2] == ({"A": SOLD[:8]}, "2022-10-01")


@pytest.mark.parametrize("text", ["2023", "2023=April", "2023=2023-13", "2023=2020-04", "x=2023-04"])
def test_a_fiscal_year_that_cannot_be_is_a_wrong_setting(text):
    with pytest.raises(SettingsError, match="2023=2023-04"):
        understood(FISCAL["names"], fiscal_year=text)


def test_a_workspace_remembers_its_fiscal_year():
    load(FISCAL["periods"][:-1], fiscal_year="2023=2023-04")
    assert series(load(FISCAL["periods"][-1:], "march.csv")) == {"A": SOLD}


def retail_starts(pattern, first="2022-01-30", count=30):
    weeks = (pattern * 20)[: count - 1]
    weeks[23] += 1  # the 53rd week of 2023
    return pd.Timestamp(first) + pd.to_timedelta([0, *weeks], "W").to_series().cumsum()


@pytest.mark.parametrize(
    ("pattern", "header"),
    [([4, 4, 5], "period_start"), ([4, 5, 4], "Periodenende"), ([5, 4, 4], "date"), ([4, 4, 5], "período")],
)
def test_periods_of_whole_weeks_are_months(pattern, header):
    starts = retail_starts(pattern, count=31).to_numpy()
    days = starts[:-1] if header in ("period_start", "date") else starts[1:] - pd.Timedelta(days=1)
    months = [pd.date_range(a, b)[:-1].to_period("M").value_counts().idxmax() for a, b in pairwise(starts)]
    content = table(**{header: days})
    expected = {
        ("A", f"{month.start_time:%Y-%m-%d}"): y for month, y in zip(months, content["quantity"], strict=True)
    }
    assert rows(content, allowed={"retail_periods"}) == expected


def test_one_more_period_of_whole_weeks_is_known_as_one():
    content = table(period_start=retail_starts([4, 4, 5])[:26])
    load(content[:-2])
    load(content[-2:-1], "next.csv")  # it starts on 4 February
    assert series(load(content[-1:], "last.csv")) == {"A": list(content["quantity"])}
    assert "restated" in warned(load(content[1:2].assign(quantity=99), "correction.csv"))  # on 27 February
    assert series(read(content[:1], "first.csv"))["A"][:3] == [100, 99, SOLD[2]]


@pytest.mark.parametrize(
    "content",
    [
        table(period_start=pd.date_range("2023-01-01", periods=20, freq="28D")),
        table(year=[2022] * 13 + [2023] * 5, period=[*range(1, 14), *range(1, 6)]),
        table(period=[f"2023-P{count:02d}" for count in range(1, 14)]),
        table(period=[202300 + count for count in range(1, 14)]),
    ],
)
def test_thirteen_periods_are_refused_by_name(content):
    with pytest.raises(DataError, match="thirteen four-week periods"):
        understood(content, accept_gaps=True, freq="monthly")


def test_a_period_of_closing_entries_can_be_left_out():
    content = table(year=[2023] * 13, period=range(1, 14))
    assert understood(content, where=["period!=13"]) == ({"A": SOLD[:12]}, "2023-01-01", "")


WEEKS = [(2023, week) for week in range(48, 54)] + [(2024, week) for week in range(1, 7)]


@pytest.mark.parametrize("spelling", ["{}-W{:02d}", "{}{:02d}"])
def test_a_retail_week_53_is_a_week_of_its_own(spelling):
    content = table(week=[spelling.format(*week) for week in WEEKS])
    first = load(content[:-1])
    assert (first.panel.periods[0], warned(first)) == (pd.Timestamp("2023-11-27"), {"retail_weeks"})
    assert series(load(content[-1:], "next.csv")) == {"A": SOLD[:12]}


def test_fiscal_weeks_count_from_the_first_day_of_their_year():
    content = table(Fiscal_Year=[year for year, _ in WEEKS], Fiscal_Week=[week for _, week in WEEKS])
    assert "--fiscal-year" in refusal(content)
    # The National Retail Federation's 2024 began on 4 February.
    assert rows(content, fiscal_year="2023=2023-01-29")["A", "2024-02-04"] == SOLD[6]
    assert rows(content[6:], fiscal_year="2023=2023-01-29")["A", "2024-02-04"] == SOLD[6]


def test_the_advice_on_a_missing_week_53_closes_the_gap():
    content = table(year=[2020] * 3 + [2021] * 3, week=[50, 51, 52, 1, 2, 3])
    assert "--accept-gaps" not in (refused := refusal(content))
    assert "--fiscal-year" in refused
    assert series(read(content, fiscal_year="2020=2019-12-29")) == {"A": SOLD[:6]}


@pytest.mark.parametrize(
    ("header", "spelling", "freq"),
    [
        ("Trimestre", "{}{}", None),
        ("period", "{}{}", None),
        ("Quartal", "{1}/{0}", None),
        ("qtr", "{}-0{}", None),
        ("YearQuarter", "{}.{}", None),
        ("period", "{1}-{0}", "quarterly"),
    ],
)
def test_numbered_quarters_are_known_by_their_header_or_the_frequency(header, spelling, freq):
    labels = [spelling.format(year, quarter) for year in (2018, 2019) for quarter in (1, 2, 3, 4)]
    for content in (table(**{header: labels}), pd.DataFrame([["A", *SOLD[:8]]], columns=["sku", *labels])):
        found = rows(content, freq=freq if header in content else "quarterly")
        assert (found["A", "2018-04-01"], found["A", "2019-10-01"]) == (SOLD[1], SOLD[7])


def test_numbered_periods_may_have_their_year_above():
    assert rows(",2023,,2024\nsku,Q3,Q4,Q1\nA,1,2,3\n")["A", "2024-01-01"] == 3
    assert rows(",2023,2023,2024\nsku,11,12,1\nA,1,2,3\n")["A", "2023-12-01"] == 2


def test_numbers_that_could_be_quarters_or_months_are_asked_about():
    content = table(period=[f"{part}-{year}" for year in (2018, 2019) for part in (1, 2, 3, 4)])
    assert "--freq quarterly" in refusal(content, accept_gaps=True)
    assert ("A", "2018-04-01") in rows(table(quarter=["2018-01", "2018-04", "2018-07"]))
    assert len(rows(table(period=MONTHS.strftime("%Y%m")), freq="quarterly")) == 24


def test_numbered_weeks_show_themselves():
    labels = [str(202400 + week) for week in range(1, 25)]
    for content in (table(period=labels), pd.DataFrame([["A", *SOLD]], columns=["sku", *labels])):
        assert rows(content)["A", "2024-06-10"] == SOLD[23]
    assert "cannot be split into weeks" in refusal(table(period=MONTHS.strftime("%Y%m")), freq="weekly")


@pytest.mark.parametrize(
    ("zone", "form"),
    [
        ("Europe/Berlin", "parquet"),
        ("Europe/London", "csv"),
        ("Asia/Kolkata", "json"),
        ("Pacific/Auckland", "csv"),
        ("America/Lima", "csv"),
    ],
)
def test_local_month_starts_in_utc_are_those_months(zone, form):
    content = table(month=MONTHS.tz_localize(zone).tz_convert("UTC"))
    data = {"csv": content, "parquet": content.to_parquet(), "json": content.to_json(orient="records")}[form]
    quantities, first, warnings = understood(data)
    assert (quantities, first, "UTC" in warnings) == ({"A": SOLD}, "2022-04-01", zone != "America/Lima")


@pytest.mark.parametrize(
    ("stamps", "first"),
    [
        (
            pd.date_range("2024-03-04", periods=8, freq="7D", tz="Europe/Paris").tz_convert("UTC"),
            "2024-03-04",
        ),
        (pd.date_range("2024-03-25", periods=14, tz="Europe/Paris").tz_convert("UTC"), "2024-03-25"),
        ((MONTHS.tz_localize("America/Chicago") - pd.Timedelta("1s")).tz_convert("UTC"), "2022-03-01"),
        ((MONTHS - pd.Timedelta("1s")).tz_localize("UTC"), "2022-03-01"),
        ((MONTHS - pd.Timedelta("12h")).tz_localize("UTC"), "2022-03-01"),
        (pd.date_range("2024-03-01 18:00", periods=14, tz="UTC"), "2024-03-01"),
    ],
)
def test_only_midnights_are_moved_out_of_utc(stamps, first):
    assert understood(table(date=stamps))[1] == first


@pytest.mark.parametrize("step", ["14D", "2MS", "6MS"])
def test_totals_of_other_periods_are_not_advised_to_accept_gaps(step):
    refused = refusal(table(date=pd.date_range("2021-01-01", periods=8, freq=step)))
    assert "apart" in refused
    assert "--accept-gaps" not in refused


def test_a_week_missing_from_a_month_is_refused():
    weeks = table(week=pd.date_range("2024-01-01", periods=14, freq="7D")).drop(6)
    assert "2024-02-12" in refusal(weeks, freq="monthly")
