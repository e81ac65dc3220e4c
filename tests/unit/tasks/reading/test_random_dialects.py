"""Random panels, written in random dialects, come back equal."""

import csv
import gzip
import io
import json
import os
import random

import pandas as pd
import pytest
from support.loading import rows
from support.spreadsheets import html, ods, zipped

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
# In the same languages: a column, what its sales say, what other rows say, and what each of these adds.
KINDS = [
    "Status|Paid|Void|0 Type|Invoice|Refund|-1 Scenario|Actual|Budget|0 KPI|Units|Revenue|0 UoM|EA|CS|6",
    "Situação|Faturado|Cancelado|0 Tipo|Venda|Devolução|-1 Cenário|Real|Orçado|0 Unidade|UN|CX|6",
    "Estado|Enviado|Anulado|0 Tipo|Factura|Abono|-1 Medida|Unidades|Importe|0 Unidad|Pieza|Caja|6",
    "Statut|Livré|Annulé|0 Type|Facture|Avoir|-1 Version|Réel|Prévision|0 Unité|Pièce|Carton|6",
    "Status|Geliefert|Storniert|0 Belegart|Rechnung|Gutschrift|-1 Kennzahl|Menge|Umsatz|0 Einheit|ST|KAR|6",
]
FISCAL_YEARS = ["Fiscal Year", "Ano fiscal", "Ejercicio", "Exercice", "Geschäftsjahr"]
AMOUNTS = ["Amount", "Valor", "Importe", "Montant", "Umsatz"]
SAID = {"named_total", "not_sold", "returns", "measures", "utc", "retail_periods", "blanks"}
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
    "UTC",
    "4-4-5",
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
        if pattern == "UTC":
            return month.tz_localize("Europe/Madrid").tz_convert("UTC").isoformat()
        if pattern == "4-4-5":  # from the Monday nearest to the first
            return f"{month + pd.Timedelta(days=(3 - month.weekday()) % 7 - 3):%Y-%m-%d}"
        if pattern == "serial":
            return str((day - pd.Timestamp("1899-12-30")).days)
        return day.strftime(pattern).format(names[day.month - 1])

    return spell


def long_table(chance, sales, number, language, date):
    """The rows, and the flags that they need. Some rows are no units sold."""
    product, period, quantity, total = LANGUAGES[language][0].split("|")
    header, flags = [product, period, quantity], {}
    lines = [[name, date(month), value] for (name, month), value in sales.items()]
    if chance.random() < 0.5:
        column, usual, other, factor = chance.choice(KINDS[language].split()).split("|")
        header.append(column)
        others = [[name, day, 2, other] for name, day, _ in lines]
        lines = [[name, day, value - 2 * int(factor), usual] for name, day, value in lines] + others
        flags |= {"units": [f"{other}={factor}"]} if int(factor) > 0 else {}
    if chance.random() < 0.25:
        first, months = chance.randint(2, 12), {date(month): month for _, month in sales}
        header.append(FISCAL_YEARS[language])
        for line in lines:
            month = months[line[1]]
            line[1] = LANGUAGES[language][1].split()[month.month - 1]
            line.append(str(month.year + (month.month >= first)))
        flags["fiscal_year"] = f"2024=2023-{first:02d}"
        header[1] = ["Month", "Mês", "Mes", "Mois", "Monat"][language]
    chance.shuffle(lines)
    lines += [[total, "", sum(line[2] for line in lines), *[""] * (len(header) - 3)]] * (
        chance.random() < 0.5
    )
    table = [header, *([*line[:2], number(line[2]), *line[3:]] for line in lines)]
    order = chance.sample(range(len(header)), len(header))
    return [[row[column] for column in order] for row in table], flags


def pivot_table(chance, sales, number, language, date):
    product, period, quantity, total = LANGUAGES[language][0].split("|")
    names, months = (sorted({key[part] for key in sales}) for part in (0, 1))
    by_month = chance.random() < 0.6
    frame = pd.Series(sales).unstack().loc[names, months].rename(columns=date)
    frame = frame if by_month else frame.T
    if chance.random() < 0.5:
        frame[total] = frame.sum(axis=1)
        frame.loc[total] = frame.sum()
    cells = [
        [label, *("" if pd.isna(value) else number(value) for value in row)]
        for label, row in frame.iterrows()
    ]
    if not by_month or chance.random() < 0.5:
        return [[product if by_month else period, *frame.columns], *cells], {}
    upper = ["", *(cell for heading in frame.columns for cell in (heading, ""))]
    lower = [product, *[quantity, AMOUNTS[language]] * len(frame.columns)]
    return [upper, lower, *([row[0], *(cell for y in row[1:] for cell in (y, "7"))] for row in cells)], {}


def random_file(chance, table):
    header, form = table[0], chance.choice(["csv"] * 5 + ["xlsx", "ods", "html", "json", "zip"])
    if form == "json" and all(header):
        records = [dict(zip(header, row, strict=True)) for row in table[1:]]
        return chance.choice([json.dumps(records), "\n".join(map(json.dumps, records))])
    for extra in ([], header):
        if chance.random() < 0.3:
            table.insert(chance.randint(2, len(table) - 1), extra)
    table = chance.choice([[], [], [["Sales report, all stores"], []], [["Exported:", "2024-03-01"]]]) + table
    if form == "xlsx":
        stream = io.BytesIO()
        pd.DataFrame(table).to_excel(stream, header=False, index=False, startcol=chance.randint(0, 1))
        return stream.getvalue()
    if form in ("ods", "html"):
        return {"ods": ods, "html": html}[form](table)
    text = io.StringIO()
    quoting = chance.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    ending = chance.choice(["\n", "\r\n", "\r"])
    csv.writer(text, delimiter=chance.choice(",;\t|"), quoting=quoting, lineterminator=ending).writerows(
        table
    )
    data = text.getvalue().encode(chance.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    if form == "zip":
        return zipped({"sales.csv": data})
    return gzip.compress(data) if chance.random() < 0.2 else data


@pytest.mark.parametrize("seed", range(SEEDS))
def test_a_random_panel_comes_back_equal(seed):
    chance = random.Random(seed)
    sales, decimals = random_sales(chance)
    number, mark = number_speller(chance, decimals)
    language, case = chance.randrange(len(LANGUAGES)), chance.choice([str, str.upper, str.lower])
    date = date_speller(chance, case(LANGUAGES[language][1]).split())
    table, flags = chance.choice([long_table, pivot_table])(chance, sales, number, language, date)
    table = [[cell if cell in IDS else case(cell) for cell in row] for row in table]
    expected = {(name, f"{month:%Y-%m-%d}"): value for (name, month), value in sales.items()}
    found = rows(random_file(chance, table), allowed=SAID, decimal=mark, **flags)
    assert found == pytest.approx(expected, abs=1e-6)
