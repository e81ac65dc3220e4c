"""Products across the top, with other figures beside them: QTY_A and PROMO_A, or one column for holidays."""

import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field, replace

import pandas as pd

from previsa.tasks.reading import vocabulary as v
from previsa.tasks.reading.figures import RUNNING_RANK, is_measure, is_money, measure_rank
from previsa.tasks.reading.findings import Finding, listed
from previsa.tasks.reading.grid import TEXT
from previsa.tasks.reading.measures import holds_flags
from previsa.tasks.reading.pivots import stack_values, unpivot_series
from previsa.tasks.reading.table import Table

_SEPARATOR = re.compile(r"[\s_.:|/-]+")


@dataclass(frozen=True)
class Companions:
    """The columns that are no products."""

    of_products: dict[str, dict[str, str]] = field(default_factory=dict)  # by measure and product's column
    of_all: list[str] = field(default_factory=list)
    kept: list[str] = field(default_factory=list)  # measures that a workspace has stored as series

    @property
    def columns(self) -> list[str]:
        return [*self.of_all, *(column for each in self.of_products.values() for column in each.values())]


def find_companions(
    table: Table, columns: list[str], drivers: Collection[str], stored: Collection[str]
) -> Companions:
    """`drivers` are the names in the settings, and `stored` the series that a workspace has, which stay."""
    named = set(map(v.squeeze, drivers))
    by_measure: dict[str, dict[str, str]] = defaultdict(dict)
    for column in columns:
        measure, product = _split(table, column, named)
        by_measure[measure][product] = column
    ranks = {
        measure: rank for measure in by_measure if measure and (rank := measure_rank(measure)) is not None
    }
    best = min(ranks, key=ranks.__getitem__, default="")
    bare = [column for column in by_measure[""].values() if not is_measure(column)]
    apart = [c for c in bare if not any(rest in by_measure[best] for _, rest in _splits(table.written(c)))]
    if best and (ranks[best] > RUNNING_RANK or len(by_measure[best]) <= len(apart)):
        best = ""  # as "Volume Shampoo" among other products
    sold, found = by_measure.get(best, {}), Companions()
    # Beside QTY_A, REV_A is no product either, whatever REV means.
    for column in bare if best and len(sold) > 1 else ():
        if pair := next((pair for pair in _splits(table.written(column)) if pair[1] in sold), None):
            by_measure[pair[0]][pair[1]] = by_measure[""].pop(table.written(column))
    for measure, each in by_measure.items():
        paired = {sold[product]: column for product, column in each.items() if product in sold}
        is_named = v.squeeze(measure) in named
        if measure in (best, "") or not paired:
            continue
        # Beside "Tea", "Budget Tea" is a product; "Tea promo" is one unless it holds flags.
        coded = len(paired) == len(sold) > 1 and (is_money(measure) or "_" in "".join(paired.values()))
        if best or is_named or coded or all(_explains(table, column, measure) for column in paired.values()):
            if not is_named and set(each.values()) & set(stored):
                found.kept.append(measure)
                continue
            unpaired = [column for column in each.values() if column not in paired.values()]
            found.of_products[measure] = paired
            found.of_all.extend(unpaired if best else [])
    for column in by_measure.get("", {}).values():
        if column not in stored and is_measure(column) and _explains(table, column, column):
            found.of_all.append(column)
    return found


def unpivot_products(
    table: Table, products: list[str], companions: Companions, drivers: Collection[str]
) -> Table:
    """A row for each product and date, with a column for each measure."""
    paired = set(companions.columns) - set(companions.of_all)
    long = unpivot_series(
        table, [c for c in table.columns if c not in products and c not in paired], products
    )
    blank = replace(table, cells=table.cells.assign(**{"": pd.array([""] * len(table.cells), TEXT)}))
    cells, stored = long.cells.copy(deep=False), dict(long.stored_numbers)
    for measure, columns in companions.of_products.items():
        cells[measure], stored[measure] = stack_values(blank, [columns.get(each, "") for each in products])
    named = set(map(v.squeeze, drivers))
    passed = [name for name in (*companions.of_products, *companions.of_all) if v.squeeze(name) not in named]
    summary = f"the columns of {listed(passed)} hold no sales, and were not read as products."
    kept = (
        f"the columns of {listed(companions.kept)} are series of this workspace, and stay so. "
        "A new workspace would read only the units sold."
    )
    return replace(long, cells=cells, stored_numbers=stored).noting(
        Finding("measures", "warning", len(passed), summary),
        Finding("kept_series", "warning", len(companions.kept), kept),
    )


def _split(table: Table, column: str, named: set[str]) -> tuple[str, str]:
    """The measure that starts or ends a heading, if any, and the rest."""
    heading = table.written(column)
    if column in table.measures:
        return table.measures[column], heading
    for measure, product in _splits(heading):
        # QTY_R_1 and QTY_2001_A are of products.
        whole = all(len(word) > 1 and not word.isdigit() for word in _SEPARATOR.split(measure))
        if product and (v.squeeze(measure) in named or (whole and is_measure(measure))):
            return measure, product
    return "", heading


def _splits(heading: str) -> list[tuple[str, str]]:
    breaks = list(_SEPARATOR.finditer(heading))
    prefixed = [(heading[: each.start()], heading[each.end() :]) for each in breaks[:3][::-1]]
    return prefixed + [(heading[each.end() :].strip("()[]"), heading[: each.start()]) for each in breaks[-2:]]


def _explains(table: Table, column: str, measure: str) -> bool:
    flags = v.mentions(measure, v.DRIVER | v.AVAILABLE) and holds_flags(table.cells[column])
    return bool(
        flags or v.words(measure) <= v.PRICE | v.QUALIFIER | {"temperature", "temperatura", "temperatur"}
    )
