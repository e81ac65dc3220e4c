"""Random panels, written in random dialects, come back equal."""

import csv
import gzip
import io
import os
import random

import pandas as pd
import pytest
from support.loading import rows

SEEDS = int(os.environ.get("DIALECT_SEEDS", 60))
# The names of the product, the month, the quantity and the total; then of the months.
LANGUAGES = [
    ("Product|Month|Quantity|Grand Total", "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"),
    ("Código do produto|Mês|Qtde|Total geral", "jan fev mar abr mai jun jul ago set out nov dez"),
    ("Artículo|Fecha|Unidades vendidas|Total", "ene feb mar abr may jun jul ago sept oct nov dic"),
    (
        "Référence|Période|Quantité|Total général",
        "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
    ),
    ("Artikelnummer|Monat|Menge|Gesamtergebnis", "Jan Feb März Apr Mai Juni Juli Aug Sep Okt Nov Dez"),
]
IDS = [
    "007",
    "7",
    "NA",
    "1E5",
    "A-1",
    "Pão de ló",
    'Mug 12"',
    "a,b",
    "c;d",
    "x|y",
    "Total Care",
    "None",
    "1.50",
]
DATES = [
    "%Y-%m-%d",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%y",
    "%Y%m",
    "%m/%Y",
    "%Y-%m",
    "{} %Y",
    "{}-%y",
    "%d {} %Y",
    "serial",
    "%Y-%m-%dT23:00:00-03:00",
]


def random_sales(chance):
    months = pd.date_range(
        f"{chance.randint(2000, 2020)}-{chance.randint(1, 12)}", periods=chance.randint(4, 26), freq="MS"
    )
    scale, decimals = chance.choice([9, 900, 90_000, 9_000_000]), chance.choice([0, 0, 1, 2])
    sales = {}
    for number, name in enumerate(chance.sample(IDS, chance.randint(2, 5))):
        for month in months[chance.randrange(len(months)) if number else 0 :]:
            if not number or chance.random() < 0.9:
                sales[name, month] = round(chance.uniform(-0.1, 1) * scale, decimals)
    return sales, decimals


def number_speller(chance, decimals):
    """The function, and the decimal mark if a reader cannot know it."""
    mark = chance.choice(".,")
    group = chance.choice(["", "", " ", "\xa0", "." if mark == "," else ","])
    negative = chance.choice(["-{}", "({})", "{}-"])

    def spell(value):
        text = f"{abs(value):,.{decimals}f}".translate({ord(","): group, ord("."): mark})
        return negative.format(text) if value < 0 else text

    return spell, mark if group in (".", ",") and not decimals else None


def date_speller(chance, names):
    pattern, at_end = chance.choice(DATES), chance.random() < 0.3

    def spell(month):
        day = month + pd.offsets.MonthEnd(0) if at_end else month
        if pattern == "serial":
            return str((day - pd.Timestamp("1899-12-30")).days)
        return day.strftime(pattern).format(names[day.month - 1])

    return spell


def random_table(chance, sales, number):
    case = chance.choice([str, str.upper, str.lower])
    words, month_names = map(case, chance.choice(LANGUAGES))
    product, period, quantity, total = words.split("|")
    date = date_speller(chance, month_names.split())
    names, months = (sorted({key[part] for key in sales}) for part in (0, 1))
    shape, totals = chance.choice(["long", "long", "months", "products"]), chance.random() < 0.5
    if shape == "long":
        table = [[name, date(month), number(value)] for (name, month), value in sales.items()]
        chance.shuffle(table)
        table += [[total, "", number(sum(sales.values()))]] * totals
        order = chance.sample(range(3), 3)
        return [[row[column] for column in order] for row in [[product, period, quantity], *table]]
    frame = pd.Series(sales).unstack().loc[names, months].rename(columns=date)
    frame = frame if shape == "months" else frame.T
    if totals:
        frame[total] = frame.sum(axis=1)
        frame.loc[total] = frame.sum()
    cells = [
        [label, *("" if pd.isna(value) else number(value) for value in row)]
        for label, row in frame.iterrows()
    ]
    return [[product if shape == "months" else period, *frame.columns], *cells]


def random_file(chance, table):
    header = table[0]
    for extra in ([], header):
        if chance.random() < 0.3:
            table.insert(chance.randint(2, len(table) - 1), extra)
    table = chance.choice([[], [], [["Sales report, all stores"], []], [["Exported:", "2024-03-01"]]]) + table
    if chance.random() < 0.15:
        stream = io.BytesIO()
        pd.DataFrame(table).to_excel(stream, header=False, index=False, startcol=chance.randint(0, 1))
        return stream.getvalue()
    text = io.StringIO()
    quoting = chance.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    ending = chance.choice(["\n", "\r\n", "\r"])
    csv.writer(text, delimiter=chance.choice(",;\t|"), quoting=quoting, lineterminator=ending).writerows(
        table
    )
    data = text.getvalue().encode(chance.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return gzip.compress(data) if chance.random() < 0.2 else data


@pytest.mark.parametrize("seed", range(SEEDS))
def test_a_random_panel_comes_back_equal(seed):
    chance = random.Random(seed)
    sales, decimals = random_sales(chance)
    number, mark = number_speller(chance, decimals)
    data = random_file(chance, random_table(chance, sales, number))
    expected = {(name, f"{month:%Y-%m-%d}"): value for (name, month), value in sales.items()}
    assert rows(data, allowed={"named_total"}, decimal=mark) == expected
