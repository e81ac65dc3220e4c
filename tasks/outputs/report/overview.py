"""The figures of the first screen. They cover every series, and are money where items have a unit value."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from previsa.models.panel.arrays import ratio
from previsa.tasks.outputs.report.figures import Figures
from previsa.tasks.outputs.report.sums import HEADLINE

MOVERS = 4


@dataclass(frozen=True)
class Outlook:
    next_period: float
    total: float
    next_units: float
    periods_compared: int  # at most a year's
    on_last_year: float  # NaN if the history does not reach back that far
    unvalued: int  # series that sell, and are left out of the money
    largest: np.ndarray  # the rows of the series shown, by their forecast for the next period

    @classmethod
    def of(cls, figures: Figures) -> "Outlook":
        excerpt, sums = figures.excerpt, figures.sums
        forecast, sales = np.nan_to_num(sums.mean[HEADLINE]), sums.sales[HEADLINE]
        compared = min(len(forecast), figures.year)
        year_before = sales[-figures.year :][:compared].sum() if len(sales) >= figures.year else np.nan
        unvalued = np.isnan(excerpt.measure("unit_value")) & (excerpt.last_year != 0) & excerpt.has_values
        sizes = figures.forecast[: figures.count, 0] * excerpt.worth[excerpt.rows]
        return cls(
            next_period=forecast[0],
            total=forecast.sum(),
            next_units=figures.mean[figures.count, 0],
            periods_compared=compared,
            on_last_year=change(forecast[:compared].sum(), year_before),
            unvalued=int(unvalued.sum()),
            largest=np.argsort(-sizes, kind="stable"),
        )


@dataclass(frozen=True)
class Revision:
    """Today's forecasts against the earlier ones, on the series and periods that both cover."""

    periods: pd.DatetimeIndex
    units: np.ndarray  # (row,), NaN for a new series
    shares: np.ndarray
    total_share: float
    new_series: int
    movers: np.ndarray  # the rows that moved most

    @classmethod
    def of(cls, figures: Figures) -> "Revision":
        sums, count = figures.sums, figures.count
        today = np.vstack([figures.forecast[:count], sums.comparable])
        earlier = np.vstack([figures.previous[:count], sums.previous])
        both = np.isfinite(earlier)
        now, before = (np.where(both, side, 0).sum(axis=1) for side in (today, earlier))
        units = np.where(both.any(axis=1), now - before, np.nan)
        moved = np.nan_to_num(np.abs(units[:count]))
        moved *= (moved > 1e-9 * before[:count]) * figures.excerpt.worth[figures.excerpt.rows]
        movers = np.argsort(-moved, kind="stable")[:MOVERS]
        return cls(
            periods=figures.future[both.any(axis=0)],
            units=units[:HEADLINE],
            shares=ratio(units, before)[:HEADLINE],
            total_share=change(now[HEADLINE], before[HEADLINE]),
            new_series=int((~sums.was_forecast).sum()),
            movers=movers[moved[movers] > 0],
        )


@dataclass(frozen=True)
class LatestSales:
    amount: float
    on_forecast: float  # of the series that had one, and were available
    on_period_before: float

    @classmethod
    def of(cls, figures: Figures) -> "LatestSales":
        sales = np.nan_to_num(figures.sums.sales[HEADLINE])
        sold, expected = (side[HEADLINE, -1] for side in figures.sums.judged)
        before = sales[-2] if len(sales) > 1 else np.nan
        return cls(sales[-1], change(sold, expected), change(sales[-1], before))


@dataclass(frozen=True)
class Attention:
    alarms: int
    units_at_stake: float
    value_at_stake: float  # 0 with no unit values
    to_order: int
    flagged: int

    @classmethod
    def of(cls, figures: Figures) -> "Attention":
        run, stakes = figures.run, ["units_at_stake", "value_at_stake"]
        columns = ["unique_id", "run_origin", "level", *stakes]
        alarms = run.table("alarms", columns).reindex(columns=columns)
        alarms = alarms[alarms["run_origin"] == run.origin].drop_duplicates("unique_id")
        # A group's alarm repeats what its series missed by.
        units, value = alarms.loc[alarms["level"] == "series", stakes].sum()
        orders = run.table("orders", ["order_now", "flag"])
        flagged = int((orders["flag"] != "").sum()) if "flag" in orders else 0
        return cls(len(alarms), units, value, int((orders["order_now"] > 0).sum()), flagged)


def change(now: float, before: float) -> float:
    return float(now / before - 1) if before > 0 else np.nan
