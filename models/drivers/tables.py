"""What a planner is told of the drivers: their effects, the demand that was lost, and missing plans."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from previsa.models.drivers.baseline import FADING, expected_demand
from previsa.models.drivers.demand import Demand
from previsa.models.drivers.effects import LEAST_FACTOR
from previsa.models.drivers.terms import padded
from previsa.models.panel.intervals import INTERVALS

_DATE = "datetime64[ns]"
EFFECT_COLUMNS = {"unique_id": object, "driver": object, "kind": object}
EFFECT_COLUMNS |= dict.fromkeys(["effect", *INTERVALS, "after"], float)
LOST_COLUMNS = {"unique_id": object, "ds": _DATE, "y": float, "demand": float}
_KINDS = {"price": "elasticity", "flag": "uplift", "number": "uplift per unit"}
_WORTH_LISTING = 0.005


def effects_table(demand: Demand) -> pd.DataFrame:
    """A row for each series and driver, and for each holiday that moves some series."""
    parts = []
    for effects in demand.effects[-1:]:
        plans = {plan.driver.name: plan for plan in effects.plans}
        for number, term in enumerate(effects.terms):
            coefficient, error = effects.coefficients[:, number], effects.errors[:, number]
            plan = plans[term.name] if term.role == "now" else None
            is_holiday = term.role == "holiday" and np.abs(coefficient).max() > _WORTH_LISTING
            if not (plan or is_holiday):
                continue
            kind = (
                _KINDS[plan.driver.kind]
                if plan
                else "elasticity"
                if term.name == "working days"
                else "uplift"
            )
            values = {"effect": coefficient} | {
                name: coefficient + ndtri(level) * error for name, level in INTERVALS.items()
            }
            values["after"] = effects.coefficients[:, number + 1] if plan else np.full(len(error), np.nan)
            if kind != "elasticity":
                values = {
                    name: np.expm1(value / (plan.unit if plan else 1)) for name, value in values.items()
                }
            rows = pd.DataFrame({"unique_id": demand.panel.ids, "driver": term.name, "kind": kind, **values})
            parts.append(_with_closures(rows, term.values, bool(plan and plan.regular.any()), demand))
    table = pd.concat(parts) if parts else pd.DataFrame(columns=list(EFFECT_COLUMNS))
    return table.astype(EFFECT_COLUMNS).sort_values("unique_id", kind="stable", ignore_index=True)


def _with_closures(rows: pd.DataFrame, values: np.ndarray, usually_on: bool, demand: Demand) -> pd.DataFrame:
    """Where sales stop whenever a flag is switched, no uplift was measured: the effect is the closure."""
    if rows["kind"].iloc[0] != "uplift":
        return rows
    switched = np.abs(values) == 1
    closes = switched.any(axis=1) & ~(switched & (demand.effects[-1].factor > 0)).any(axis=1)
    rows.loc[closes, ["effect", *INTERVALS]] = -1.0
    rows.loc[closes, "kind"] = "closed when off" if usually_on else "closed"
    return rows


def lost_sales(demand: Demand) -> pd.DataFrame:
    panel = demand.panel
    if panel.available is None:
        return pd.DataFrame(columns=list(LOST_COLUMNS)).astype(LOST_COLUMNS)
    known, effects = np.s_[:, : len(panel.periods)], demand.effects[-1]
    sales, shape = np.maximum(panel.values, 0), (effects.factor * effects.season)[known]
    share = panel.available * (shape >= LEAST_FACTOR)
    expected = expected_demand(sales, share, shape, FADING[panel.frequency.season_length])
    wanted = np.where(
        panel.available > 0, sales + (1 - panel.available) * expected, np.maximum(sales, expected)
    )
    # Before an item was first on the shelf, it lost nothing.
    wanted = np.where(np.isnan(demand.baseline), sales, wanted)
    cells = rows, columns = np.nonzero((panel.available < 1) & ~np.isnan(sales))
    return pd.DataFrame(
        {
            "unique_id": panel.ids[rows],
            "ds": panel.periods[columns],
            "y": sales[cells],
            "demand": wanted[cells],
        }
    ).astype(LOST_COLUMNS)


def unplanned_warnings(demand: Demand, horizon: int) -> list[str]:
    panel, warnings = demand.panel, []
    length = len(panel.periods)
    for driver, plan in zip(panel.drivers, demand.effects[-1].plans if panel.drivers else [], strict=True):
        missing = np.isnan(padded(driver.values, length + horizon)[:, length:])
        if missing.any():
            series = int(missing.any(axis=1).sum()) if len(missing) > 1 else len(panel.ids)
            first = panel.frequency.label(panel.future(horizon)[missing.any(axis=0).argmax()])
            usual = "to be as usual for the season" if plan.regular.any() else "to be off"
            assumed = "to stay at its regular level" if driver.kind == "price" else usual
            warnings.append(
                f'"{driver.name.partition("=")[0]}" has no future value for {series:,} of {len(panel.ids):,} '
                f"series, first in {first}. It is taken {assumed} wherever none is given."
            )
    return list(dict.fromkeys(warnings))
