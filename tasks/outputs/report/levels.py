"""From the total down: how each level and group has done, and how their forecasts were made to add up."""

from typing import Any

import numpy as np
import pandas as pd

from previsa.models.hierarchy.accuracy import SERIES
from previsa.models.hierarchy.groups import TOTAL
from previsa.tasks.outputs.report.encoding import decimal_list, unit_list
from previsa.tasks.outputs.report.figures import Figures
from previsa.tasks.outputs.report.groups import NAMING
from previsa.tasks.outputs.report.overview import Revision

METHODS = {
    "bottom_up": "the series’ own forecasts are added up",
    "wls_volume": "each level is forecast, and a gap between levels is shared out by volume",
    "wls_var": "each level is forecast, and a gap between levels is shared out by each forecast’s error",
    "mint_shrink": "each level is forecast, and a gap between levels is shared out by the forecasts’ errors "
    "and how they move together (MinT)",
}


def reconciliation(figures: Figures) -> dict[str, str] | None:
    if not figures.run.manifest["settings"].get("groups"):
        return None
    method = figures.groups.totals["method"].iloc[0]
    return {"method": method, "meaning": METHODS[method]}


def by_level(figures: Figures) -> list[dict[str, Any]]:
    """name, and wape_BASIS and bias_BASIS, from the total to the series."""
    if "level_accuracy" not in figures.run.table_names:
        return []
    names, rows = {TOTAL: "Total", SERIES: "Series"}, []
    for level, scored in figures.run.table("level_accuracy").groupby("level", sort=False):
        found = scored.set_index("basis").reindex(["published", "backtest"])
        measures = {
            f"{name}_{basis}": found.loc[basis, name] for name in ("wape", "bias") for basis in found.index
        }
        rows.append({"name": names.get(level, level), **measures})
    return rows


def group_listing(figures: Figures, revision: Revision) -> dict[str, list]:
    rows, table, scores = slice(figures.count, None), figures.groups.table, _scores(figures)
    values = figures.matrix(figures.groups.totals, "value", figures.future)[rows]
    return {
        "level": table["level"].tolist(),
        "name": table["group"].tolist(),
        "isPlanned": table["is_planned"].tolist(),
        "size": figures.groups.sizes.tolist(),
        "next": unit_list(figures.forecast[rows, 0]),
        "low": unit_list(figures.ahead("lo-80")[rows, 0]),
        "high": unit_list(figures.ahead("hi-80")[rows, 0]),
        "total": unit_list(figures.forecast[rows].sum(axis=1)),
        "value": unit_list(values.sum(axis=1)),
        "change": decimal_list(revision.shares[rows]),
        "wape": decimal_list(scores["wape"]),
        "bias": decimal_list(scores["bias"]),
    }


def _scores(figures: Figures) -> pd.DataFrame:
    """As published, or from the backtest until a published forecast has been scored."""
    table = figures.groups.table[NAMING]
    if "group_accuracy" not in figures.run.table_names:
        return table.assign(wape=np.nan, bias=np.nan)
    scores = figures.run.table("group_accuracy", ["basis", *NAMING, "wape", "bias"])
    basis = "backtest" if figures.freshest.empty else "published"
    return table.merge(scores[scores["basis"] == basis], "left", NAMING)
