"""The figures of the first screen: what will sell, and what changed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from previsa.models.panel.arrays import ratio
from previsa.tasks.outputs.report.figures import Figures

MOVERS = 4


@dataclass(frozen=True)
class Outlook:
    next_period: float
    total: float
    periods_compared: int  # at most a year's
    on_last_year: float  # NaN if the history does not reach back that far
    largest: np.ndarray  # the rows of all series, by their forecast for the next period

    @classmethod
    def of(cls, figures: Figures) -> "Outlook":
        forecast, sales = figures.forecast[: figures.count].sum(axis=0), total_sales(figures)
        compared = min(len(forecast), figures.year)
        year_before = sales[-figures.year :][:compared].sum() if len(sales) >= figures.year else np.nan
        on_last_year = change(forecast[:compared].sum(), year_before)
        largest = np.argsort(-figures.forecast[: figures.count, 0], kind="stable")
        return cls(forecast[0], forecast.sum(), compared, on_last_year, largest)


@dataclass(frozen=True)
class Revision:
    """Today's forecasts against the earlier ones, on the series and periods that both cover."""

    periods: pd.DatetimeIndex
    units: np.ndarray  # (row,), NaN for a new series
    shares: np.ndarray
    total_share: float
    new_series: int
    movers: np.ndarray  # the rows that moved by most units

    @classmethod
    def of(cls, figures: Figures) -> "Revision":
        both = np.isfinite(figures.previous)
        known = both.any(axis=1)
        now, before = (np.where(both, side, 0).sum(axis=1) for side in (figures.forecast, figures.previous))
        units = np.where(known, now - before, np.nan)
        moved = np.nan_to_num(np.abs(units[: figures.count]))
        movers = np.argsort(-moved, kind="stable")[:MOVERS]
        return cls(
            periods=figures.future[both.any(axis=0)],
            units=units,
            shares=ratio(units, before),
            total_share=change(now[: figures.count].sum(), before[: figures.count].sum()),
            new_series=int((~known[: figures.count]).sum()),
            movers=movers[moved[movers] > 1e-9 * before[movers]],
        )


@dataclass(frozen=True)
class LatestSales:
    units: float
    on_forecast: float  # of the series that had one
    on_period_before: float

    @classmethod
    def of(cls, figures: Figures) -> "LatestSales":
        sales = total_sales(figures)
        judged = figures.freshest[figures.freshest["ds"] == figures.run.origin]
        before = sales[-2] if len(sales) > 1 else np.nan
        return cls(sales[-1], change(judged["y"].sum(), judged["forecast"].sum()), change(sales[-1], before))


def total_sales(figures: Figures) -> np.ndarray:
    return np.nansum(figures.sales[: figures.count], axis=0)


def total_of(figures: Figures, values: np.ndarray) -> np.ndarray:
    """The sum over all series, and NaN where none has a figure."""
    series = values[: figures.count]
    return np.where(np.isfinite(series).any(axis=0), np.nansum(series, axis=0), np.nan)


def change(now: float, before: float) -> float:
    return float(now / before - 1) if before > 0 else np.nan
