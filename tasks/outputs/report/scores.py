"""How good the forecasts have been, beside seasonal naive."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from previsa.models.evaluation.track_record import error_terms, measures
from previsa.models.panel.arrays import ratio
from previsa.models.panel.intervals import INTERVALS
from previsa.tasks.outputs.report.figures import Figures


@dataclass(frozen=True)
class Scores:
    """(series, past period) matrices, NaN in the same cells: those with no forecast to judge."""

    actual: np.ndarray
    forecast: np.ndarray
    naive: np.ndarray
    is_backtest: bool

    @classmethod
    def published(cls, figures: Figures) -> "Scores":
        columns = ("y", "forecast", "seasonal_naive")
        actual, forecast, naive = (figures.matrix(figures.freshest, name, figures.past) for name in columns)
        return cls(actual[: figures.count], forecast[: figures.count], naive[: figures.count], False)

    @classmethod
    def backtest(cls, figures: Figures) -> "Scores":
        parts = np.stack([figures.tested_sales, figures.backtest, figures.tested_naive])[:, : figures.count]
        actual, forecast, naive = np.where(np.isfinite(parts).all(axis=0), parts, np.nan)
        return cls(actual, forecast, naive, True)

    @classmethod
    def latest(cls, figures: Figures) -> "Scores":
        """The last year of published forecasts, or of the backtest until there are any."""
        scores = cls.backtest(figures) if figures.freshest.empty else cls.published(figures)
        recent = np.arange(len(figures.past)) >= len(figures.past) - figures.year
        return scores.where(recent)

    def where(self, kept: np.ndarray) -> "Scores":
        actual, forecast, naive = np.where(kept, [self.actual, self.forecast, self.naive], np.nan)
        return Scores(actual, forecast, naive, self.is_backtest)

    @property
    def scored(self) -> np.ndarray:
        """(past period,): whether any forecast was judged."""
        return np.isfinite(self.actual).any(axis=0)

    def measure(self, axis: int | None = None) -> dict[str, np.ndarray]:
        """As shares of what was sold, and NaN where nothing was."""
        sold, errors = np.nansum(np.abs(self.actual), axis), self.actual - self.forecast
        sums = {"wape": np.abs(errors), "naive": np.abs(self.actual - self.naive), "bias": errors}
        return {name: ratio(np.nansum(values, axis), sold) for name, values in sums.items()}


def by_period(figures: Figures) -> pd.DataFrame:
    """ds, wape, naive, bias, is_backtest: the backtest leads up to the first published forecast."""
    published, backtest = Scores.published(figures), Scores.backtest(figures)
    is_backtest = ~np.logical_or.accumulate(published.scored)
    table = pd.DataFrame(published.measure(0))
    table[is_backtest] = pd.DataFrame(backtest.measure(0))[is_backtest]
    # The backtest's older origins lie apart; only its unbroken end makes a line.
    unbroken = np.logical_and.accumulate((backtest.scored | ~is_backtest)[::-1])[::-1]
    return table.assign(ds=figures.past, is_backtest=is_backtest)[unbroken]


def by_abc(figures: Figures, scores: Scores) -> list[dict[str, object]]:
    classes = {name: figures.excerpt.abc == name for name in np.unique(figures.excerpt.abc)}
    return [
        {"name": name, "series": int(rows.sum()), **scores.where(rows[:, None]).measure()}
        for name, rows in classes.items()
    ]


def by_step(figures: Figures) -> list[dict[str, float]]:
    """The last year's published forecasts, by how far ahead they were made."""
    columns, sums = ["step", "y", "forecast", "seasonal_naive", *INTERVALS], []
    for rows in figures.excerpt.pieces("accuracy", columns, figures.past[-figures.year :][0]):
        sums.append(pd.DataFrame(error_terms(rows)).groupby(rows["step"].to_numpy()).sum())
    return measures(pd.concat(sums).groupby(level=0).sum()).reset_index(names="step").to_dict("records")
