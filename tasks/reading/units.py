"""Units of measure: cases cannot be added to single units until the settings say how many each holds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from previsa.errors import DataError, SettingsError
from previsa.settings.inputs import ReadSettings
from previsa.tasks.reading import vocabulary as v
from previsa.tasks.reading.findings import Finding, listed, quoted
from previsa.tasks.reading.grid import distinct
from previsa.tasks.reading.kind_columns import kind_columns
from previsa.tasks.reading.load import Layout
from previsa.tasks.reading.pack_sizes import PACK_SIZE, PackSizes
from previsa.tasks.reading.table import Table

SINGLE, CASE = "each", "case"
# The spellings of one unit, under the name by which it is stored.
_UNITS = {
    SINGLE: "ea each pc pcs pce piece pieces u un und unid unit units ud uds unidade unidades unidad unite "
    "unites pz pza pieza piezas peca pecas st stk stck stuck stueck single singles eaches",
    CASE: "cs case cases cx caixa caixas cj cja caja cajas caisse caisses kiste kisten",
    "carton": "ct ctn carton cartons kar kart karton kartons krt",
    "box": "bx box boxes boite boites schachtel",
    "pack": "pk pck pack packs pct pacote pacotes paq paquete paquetes paquet paquets pak packung pkg",
    "pallet": "pal plt pallet pallets palete paletes pale palet palette palettes paletten",
    "dozen": "dz doz dozen dozens duzia duzias docena docenas douzaine douzaines dutzend dtz",
    "bundle": "fd fardo fardos colis ve gebinde",
    "kg": "kg kgs kilo kilos kilogram kilograms quilo quilos kilogramm",
    "g": "g gr gram grams grama gramas gramo gramos gramme grammes gramm",
    "tonne": "t to ton tons tonne tonnes tonnen tonelada toneladas",
    "lb": "lb lbs",
    "litre": "l lt ltr litre litres liter liters litro litros",
    "ml": "ml",
    "metre": "m mt metre metres meter meters metro metros",
}
_NAMES = {spelling: name for name, spellings in _UNITS.items() for spelling in spellings.split()}
_PACKS = (CASE, "carton", "box", "pack", "bundle")
_INITIALS = {"g", "tonne", "litre", "metre"}  # a branch may be called MT
_SURE_COLUMN = v.word_set(
    "uom udm uofm unitofmeasure unitofmeasurecode unitmeasure unitsofmeasure salesunit salesuom baseunit "
    "unidadedemedida unidademedida unidaddemedida unidadmedida unitedemesure unitedevente mengeneinheit "
    "verkaufseinheit verkaufsmengeneinheit einheit vrkme meins ucom d2um productuom"
)
# A "unit" may be one of the business too, so these need a value that we know.
_LIKELY_COLUMN = v.word_set("um me unit units un und unid unidade unidad unite")


@dataclass(frozen=True)
class Size:
    """What --units says of one unit of measure."""

    number: float | None = None
    column: str | None = None  # of the items file


@dataclass(frozen=True)
class Converted:
    y: np.ndarray
    units: pd.Series  # what each series is counted in, by unique_id
    findings: list[Finding] = field(default_factory=list)


def unit_name(text: str) -> str:
    plain = v.squeeze(re.sub(r"\(s\)", "", text))
    return _NAMES.get(plain, plain)


def is_unit_column(column: str) -> bool:
    return v.is_called(column, _SURE_COLUMN | _LIKELY_COLUMN) or "uom" in v.words(column)


def told_sizes(units: Sequence[str]) -> dict[str, Size]:
    """By the unit as it was spelt. A number and a column for one unit: the number serves the other items."""
    sizes: dict[str, Size] = {}
    for text in units:
        unit, _, size = (part.strip() for part in text.rpartition("="))
        number = float(size) if re.fullmatch(r"-?(?:\d+\.?\d*|\.\d+)", size, re.ASCII) else None
        if not unit or (not size[:1].isalpha() if number is None else number <= 0 and number != -1):
            raise SettingsError(
                f"--units cannot be {quoted(text)}. Give a unit and the single units in it, as CS=12, "
                "or its column in the items file, as CS=pack_size."
            )
        before = sizes.get(v.squeeze(unit), Size())
        if number and before.number not in (None, number):
            raise SettingsError(f"--units gives {quoted(unit)} two sizes. For sizes by item, see --items.")
        sizes[v.squeeze(unit)] = Size(number or before.number, before.column if number else size)
    return sizes


def told_returns(labels: Sequence[str], units: Sequence[str]) -> list[str]:
    sizes = told_sizes(units)
    return [label for label in labels if sizes.get(v.squeeze(label), Size()).number == -1]


def find_unit_column(table: Table, layout: Layout, units: Sequence[str]) -> str | None:
    told = {unit for unit, size in told_sizes(units).items() if size.number != -1}
    ranks = {}
    # A quantity in base units is not in the unit that was sold.
    based = "base" in v.words(layout.quantity)
    for column in kind_columns(table, layout, layout.labels):
        labels = [label for label in table.cells[column].unique() if label]
        known = {unit_name(label) for label in labels if unit_name(label) in _UNITS}
        named, is_told = is_unit_column(column), bool(told & set(map(v.squeeze, labels)))
        sure = named and not v.is_called(column, _LIKELY_COLUMN)
        # Sizes are S, M and L, so an unnamed column must have single units and a pack.
        evident = SINGLE in known and known & {*_PACKS, "pallet", "dozen"} and len(known) >= len(labels) / 2
        if based and "base" not in v.words(column):
            continue
        if (
            sure
            or is_told
            or (named and (known - _INITIALS or 0 < len(known) == len(labels)))
            or (evident and not v.words(column) & v.GROUP - v.TYPE)
        ):
            # A base unit stands beside the one that was sold in.
            ranks[column] = (
                not named,
                not is_told,
                "base" in v.words(column) or v.squeeze(column) == "meins",
            )
    return min(ranks, key=ranks.__getitem__, default=None)


def to_single_units(
    table: Table, column: str, rows: pd.DataFrame, packs: PackSizes, settings: ReadSettings
) -> Converted:
    """`rows` has unique_id and y. A series that keeps to one unit of an unknown size stays in it."""
    codes, labels = distinct(table.cells[column])
    series = rows["unique_id"].cat.codes.to_numpy(np.int64)
    counted = (series >= 0) & (rows["y"].fillna(0) != 0).to_numpy()
    pair_of_row, pairs = pd.factorize((series * len(labels) + codes)[counted], sort=True, size_hint=1024)
    sold = pd.DataFrame(
        {
            "unique_id": rows["unique_id"].cat.categories[pairs // len(labels)],
            "label": labels.to_numpy(object)[pairs % len(labels)],
        }
    )
    sold["unit"] = sold["label"].map(unit_name)
    # A blank is the series' other unit, unless that is a pack.
    packed = sold["unit"].isin([*_PACKS, "pallet", "dozen"]).groupby(sold["unique_id"]).transform("any")
    usual = sold["unit"].replace("", None).groupby(sold["unique_id"]).transform("first")
    usual = usual.where(usual.notna(), "")
    sold["unit"] = sold["unit"].mask(sold["unit"] == "", usual.mask(packed, SINGLE))
    sold["size"], findings = _sizes(sold, packs, settings)
    sold["counted_in"] = sold["unit"].mask(sold["size"].notna(), SINGLE)
    mixed = sold.groupby("unique_id")["counted_in"].transform("nunique") > 1
    # An item that lacks its size in the items file would be the only one that is not in single units.
    lacking = sold["size"].isna() & sold["unit"].isin(sold["unit"][sold["size"].notna()])
    if len(unknown := sold[(mixed | lacking) & (sold["counted_in"] != SINGLE)]):
        flags = " ".join(f"--units {quoted(f'{label}=N')}" for label in unknown["label"].unique()[:5])
        raise DataError(
            f"{table.name}: {listed(list(unknown['unique_id'].unique()))} sold in units of measure that "
            f"cannot be added up: {listed(list(sold['label'][mixed | lacking].unique()))}. "
            f"Say how many single units each holds: {flags}.\n"
            "Where that differs by item, put a column of the --items file in place of N. "
            f"Or keep them apart with --key, or leave some out with --where."
        )
    y = rows["y"].to_numpy().copy()
    y[counted] *= sold["size"].fillna(1).to_numpy()[pair_of_row]
    written = sold["label"].mask(sold["size"].fillna(1) != 1, SINGLE).replace("", None)
    return Converted(y, written.groupby(sold["unique_id"]).first(), findings)


def _sizes(sold: pd.DataFrame, packs: PackSizes, settings: ReadSettings) -> tuple[pd.Series, list[Finding]]:
    told = {unit: size for unit, size in told_sizes(settings.units).items() if size.number != -1}
    by_name = {unit_name(unit): size for unit, size in told.items()}
    sizes, findings = pd.Series(np.nan, sold.index), []
    mixes = sold.groupby("unique_id")["unit"].nunique().max() > 1
    untold = {unit for unit in sold["unit"] if unit in _PACKS and unit not in by_name}
    for (label, unit), rows in sold.groupby(["label", "unit"]):
        size = told.get(v.squeeze(str(label))) or by_name.get(str(unit))
        column = packs.column_for(str(label), str(unit)) if unit != SINGLE else None
        if size is None and not column and mixes and untold == {unit} and packs.has(PACK_SIZE):
            column = PACK_SIZE
            summary = (
                f"{quoted(label)} was read as each item's {PACK_SIZE}, as --units {label}={PACK_SIZE} says."
            )
            findings.append(Finding("units", "warning", 1, summary))
        column = size.column or column if size else column
        by_item = packs.of(rows["unique_id"], column) if column else pd.Series(np.nan, rows.index)
        sizes[rows.index] = by_item.fillna(size.number) if size and size.number else by_item
        if size and not column and unit in _PACKS and packs.has(PACK_SIZE):
            other = packs.of(rows["unique_id"], PACK_SIZE).dropna() != size.number
            summary = (
                f"{quoted(label)} was read as {size.number:g} units for all items, though some have another "
                f"{PACK_SIZE}. To go by that, add --units {label}={PACK_SIZE}."
            )
            findings.append(Finding("units", "warning", int(other.sum()), summary))
    return sizes, findings
