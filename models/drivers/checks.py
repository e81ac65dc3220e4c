"""Warnings of a driver that gives the answer away, and of a plan that the past says nothing about."""

import numpy as np

from previsa.models.panel import Driver, Panel

_SERIES_JUDGED = 2000
_LEAST_ZEROS = 10  # periods without a sale, below which a pattern among them may be chance
_NEARLY_ALL = 0.95
_LEAST_PERIODS = 12
_PRICE_FACTOR = 1.5  # a third off the lowest price so far, or half on top of the highest


def doubts_about_drivers(panel: Panel, horizon: int) -> list[str]:
    sample = panel.take(np.arange(0, len(panel.ids), -(-len(panel.ids) // _SERIES_JUDGED)))
    doubts = [_gives_away(driver, sample.observed) for driver in sample.drivers]
    doubts += [_far_outside(driver, panel, horizon) for driver in panel.drivers]
    return [doubt for doubt in doubts if doubt]


def _gives_away(driver: Driver, sales: np.ndarray) -> str | None:
    past = np.broadcast_to(driver.values[:, : sales.shape[1]], sales.shape)
    sold, unsold = sales > 0, sales == 0
    told = ~np.isnan(past) if driver.kind == "price" else np.nan_to_num(past) != 0
    # Opening days go with sales too, but are known ahead.
    planned = driver.kind != "price" and driver.values.shape[1] > sales.shape[1]
    sign = None
    judged = unsold.sum() >= _LEAST_ZEROS and sold.any() and not planned
    if judged and min(told[sold].mean(), 1 - told[unsold].mean()) >= _NEARLY_ALL:
        sign = "has a value" if driver.kind == "price" else "has no plan, and is on"
        sign += " only when something sold"
    if driver.kind != "flag" and _correlation(past, sales) >= _NEARLY_ALL:
        sign = "moves in step with the sales"
    return sign and (
        f'"{driver.name}" {sign}, so it may give the answer away: it would explain the past far better than '
        "the future. Give values that are set before the sales, as a price list is, or leave it out."
    )


def _correlation(values: np.ndarray, sales: np.ndarray) -> float:
    """Of the changes from one period to the next, so that a shared trend is none; the median series'."""
    steps = np.diff([values, sales])
    both = ~np.isnan(steps).any(axis=0)
    x, y = np.where(both, steps, 0)
    size = np.sqrt((x * x).sum(axis=1) * (y * y).sum(axis=1))
    judged = (both.sum(axis=1) >= _LEAST_PERIODS) & (size > 0)
    return float(np.median((x * y).sum(axis=1)[judged] / size[judged])) if judged.any() else 0.0


def _far_outside(driver: Driver, panel: Panel, horizon: int) -> str | None:
    now = len(panel.periods)
    past, plan = driver.values[:, :now], driver.values[:, now : now + horizon]
    lowest, highest = np.fmin.reduce(past, axis=1)[:, None], np.fmax.reduce(past, axis=1)[:, None]
    if not np.any(np.nan_to_num(highest) != 0) and not np.any(lowest < 0):
        if np.any(np.nan_to_num(plan) != 0):
            return f'"{driver.name}" is planned but has no past, so its effect cannot be learnt.'
        return None
    if driver.kind == "flag":
        return None
    if driver.kind == "price":
        far = (plan < lowest / _PRICE_FACTOR) | (plan > highest * _PRICE_FACTOR)
    else:
        # An item on its first discount goes by the range of the others.
        width = np.where(highest > lowest, highest - lowest, np.nanmax(highest - lowest))
        far = (plan < lowest - width) | (plan > highest + width)
    if not far.any():
        return None
    row, step = np.argwhere(far)[0]
    times = "once" if far.sum() == 1 else f"{far.sum():,} times"
    whose = f' for "{panel.ids[row]}"' if len(far) == len(panel.ids) else ""
    return (
        f'The plan takes "{driver.name}" far outside its past {times}, '
        f"as to {plan[row, step]:.4g}{whose} in {panel.frequency.label(panel.future(horizon)[step])}, where "
        f"{lowest[row, 0]:.4g} to {highest[row, 0]:.4g} are known. Check the value: its effect is a guess."
    )
