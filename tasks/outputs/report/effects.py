"""What promotions, prices and holidays go with, in sentences, and what stock-outs cost."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from previsa.tasks.outputs.report.figures import Figures
from previsa.tasks.outputs.report.wording import percent

CAUTION = (
    "An effect is an association in past sales, not the result of an experiment: "
    "whatever else went with it, such as a display or an advert, is counted in."
)
PRICE_CUT = 0.1
# A holiday, or the dip after a promotion, is not worth a sentence under this.
LEAST_EFFECT = 0.02
HOLIDAYS_NAMED = 3
_RANGE = ["effect", "lo-95", "hi-95"]


def read_effects(figures: Figures) -> pd.DataFrame:
    """The table's rows, with an elasticity as what a cut in price, or a tenth more working days, does."""
    effects = figures.excerpt.table("effects", ["driver", "kind", *_RANGE, "after"])
    # Only a user's driver has an effect on the period after.
    effects["is_driver"] = effects["after"].notna()
    elastic, shares = effects["kind"] == "elasticity", [*_RANGE, "after"]
    moved = np.where(effects["is_driver"], 1 - PRICE_CUT, 1 + PRICE_CUT)[elastic, None]
    effects.loc[elastic, shares] = moved ** effects.loc[elastic, shares].to_numpy(float) - 1
    # A number such as advertising spend does next to nothing for each single unit.
    typical = effects["effect"].abs().groupby(effects["driver"]).transform("median").clip(1e-12, 0.01)
    scaled = (effects["kind"] == "uplift per unit") & (typical > 1e-12)
    effects["units"] = np.where(scaled, 10 ** np.ceil(np.log10(0.01 / typical)), 1)
    effects[shares] = (1 + effects[shares].to_numpy(float)) ** effects[["units"]].to_numpy() - 1
    bounds = np.sort(effects[["lo-95", "hi-95"]].to_numpy(float), axis=1)
    return effects.assign(low=bounds[:, 0], high=bounds[:, 1])


def series_effects(figures: Figures, effects: pd.DataFrame) -> list[list[str]]:
    """For each row: a sentence for each driver, and for the holidays that move it most."""
    clear = (effects["effect"].abs() >= LEAST_EFFECT) & (effects["low"] * effects["high"] > 0)
    holidays = effects[~effects["is_driver"] & clear].sort_values(
        "effect", key=lambda one: -one.abs(), kind="stable"
    )
    named = pd.concat([effects[effects["is_driver"]], holidays.groupby("unique_id").head(HOLIDAYS_NAMED)])
    sentences: list[list[str]] = [[] for _ in figures.ids]
    for row, effect in zip(figures.ids.get_indexer(named["unique_id"]), named.itertuples(), strict=True):
        sentences[row].append(_sentence(effect, figures.frequency.noun))
    return sentences


def overall_effects(effects: pd.DataFrame) -> Iterator[str]:
    """A sentence for each driver, on the middle series."""
    for (_, kind), rows in effects[effects["is_driver"]].groupby(["driver", "kind"], sort=False):
        first, (low, middle, high) = next(rows.itertuples()), rows["effect"].quantile([0.1, 0.5, 0.9])
        if kind.startswith("closed"):
            yield f"{_closure(first)} in {len(rows):,} series."
        elif not (rows["low"] * rows["high"] > 0).any():
            yield f"{_subject(first)} shows no clear effect in any series."
        else:
            spread = f" Eight in ten lie between {_signed(low)} and {_signed(high)}."
            told = len(rows) >= 10 and high - low >= LEAST_EFFECT
            yield f"{_subject(first)} goes with {_sales(middle)} in the typical series.{spread * told}"


def _sentence(effect: Any, noun: str) -> str:
    if effect.kind.startswith("closed"):
        return f"{_closure(effect)}."
    if not effect.low * effect.high > 0:
        return f"{_subject(effect)} shows no clear effect."
    later = "in the days after" if noun == "day" else f"in the {noun} after"
    after = f", and with {_sales(effect.after)} {later}" if abs(effect.after) >= LEAST_EFFECT else ""
    likely = f"95% range {_signed(effect.low)} to {_signed(effect.high)}"
    return f"{_subject(effect)} goes with {_sales(effect.effect)} ({likely}){after}."


def _subject(effect: Any) -> str:
    if effect.kind == "elasticity":
        return f"A {PRICE_CUT:.0%} {'cut' if effect.is_driver else 'rise'} in “{effect.driver}”"
    if effect.kind == "uplift per unit":
        return f"A rise of {effect.units:,.0f} in “{effect.driver}”"
    return f"“{effect.driver}”"


def _closure(effect: Any) -> str:
    return f"Nothing sells when “{effect.driver}” is {'off' if effect.kind == 'closed when off' else 'on'}"


def _sales(share: float) -> str:
    return f"{percent(abs(share))} {'more' if share >= 0 else 'fewer'} sales"


def _signed(share: float) -> str:
    return percent(share, signed=True)


def lost_demand(figures: Figures) -> dict[str, float]:
    """Over the last year and every series: units, value, and how many series lost any."""
    excerpt, since = figures.excerpt, figures.past[-figures.year :][0]
    lost = np.nan_to_num(
        excerpt.total("lost_sales", "demand", since) - excerpt.total("lost_sales", "y", since)
    )
    value = np.nansum(lost * excerpt.measure("unit_value"))
    return {"units": lost.sum(), "value": value, "series": int((lost > 0).sum())}
