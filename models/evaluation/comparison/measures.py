"""How several forecasts of the same series and periods did."""

import numpy as np
import pandas as pd

from previsa.models.evaluation.comparison.anova import RepeatedMeasures, repeated_measures, t_interval
from previsa.models.evaluation.comparison.chance import mean_gap

POINTS = (5, 3, 1)  # for first, second and third place; later places get none
MEASURES = ["wape", "mae", "median_ae", "mape", "bias"]
MOST_REPEATED_PERIODS = 60


def errors_of(scored: pd.DataFrame) -> pd.DataFrame:
    """Adds the errors to rows of unique_id, ds, contestant, y and forecast. MAPE passes over zero sales."""
    error, sold = scored["y"] - scored["forecast"], scored["y"].abs()
    return scored.assign(
        error=error, absolute=error.abs(), sold=sold, relative=error.abs() / sold.where(sold > 0)
    )


def measure(errors: pd.DataFrame, by: pd.Series | None = None) -> pd.DataFrame:
    """A row for each contestant, within each value of `by`. WAPE, MAPE and bias are shares of sales."""
    groups = errors.groupby([*([] if by is None else [by]), errors["contestant"]], observed=True)
    sums = groups[["error", "absolute", "sold"]].sum()
    sold = sums["sold"].where(sums["sold"] > 0)
    return pd.DataFrame(
        {
            "forecasts": groups.size(),
            "wape": sums["absolute"] / sold,
            "mae": groups["absolute"].mean(),
            "median_ae": groups["absolute"].median(),
            "mape": groups["relative"].mean(),
            "bias": sums["error"] / sold,
        }
    )


def by_series(errors: pd.DataFrame, column: str) -> pd.DataFrame:
    """The mean of a kind of error, with a row a series and a column a contestant."""
    return errors.groupby(["unique_id", "contestant"], observed=True)[column].mean().unstack()


def points_by_rank(errors: pd.DataFrame) -> pd.Series:
    """Each series awards points by mean absolute error. Those that tie share the points of their places."""
    maes = by_series(errors, "absolute")
    first, last = (maes.rank(axis=1, method=method).to_numpy(int) for method in ("min", "max"))
    total = np.cumsum([0, *POINTS, *[0] * maes.shape[1]])
    return pd.Series(((total[last] - total[first - 1]) / (last - first + 1)).sum(axis=0), maes.columns)


def intervals(errors: pd.DataFrame) -> pd.DataFrame:
    """95% t intervals of MAE and MAPE over the series, since the periods of one are not independent."""
    rows = [
        (contestant, name, *t_interval(values.dropna().to_numpy())[:3])
        for name, column in {"mae": "absolute", "mape": "relative"}.items()
        for contestant, values in by_series(errors, column).items()
    ]
    return pd.DataFrame(rows, columns=["contestant", "measure", "mean", "low", "high"])


def paired_gaps(errors: pd.DataFrame) -> pd.DataFrame:
    """The first contestant's WAPE minus each other's, with a paired 95% t interval over the series."""
    totals = errors.groupby(["unique_id", "contestant"], observed=True)["absolute"].sum().unstack()
    sold = errors["sold"].sum() / totals.size  # by a series, on average
    gaps = totals.iloc[:, 1:].rsub(totals.iloc[:, 0], axis=0) / (sold or np.nan)
    rows = [(name, *t_interval(gap.dropna().to_numpy())) for name, gap in gaps.items()]
    return pd.DataFrame(rows, columns=["against", "difference", "low", "high", "p"])


def leads(errors: pd.DataFrame) -> pd.DataFrame:
    """As `paired_gaps`, but allowing also for what the series of one period share."""
    absolute = errors.pivot(index=["unique_id", "ds"], columns="contestant", values="absolute")
    gaps = absolute.iloc[:, 1:].rsub(absolute.iloc[:, 0], axis=0) / (errors["sold"].mean() or np.nan)
    rows = [(name, *mean_gap(gap.dropna().rename("gap").reset_index())) for name, gap in gaps.items()]
    return pd.DataFrame(rows, columns=["against", "difference", "low", "high", "p"])


def across_periods(errors: pd.DataFrame) -> RepeatedMeasures | None:
    """Whether the contestants differ once series and periods are allowed for, and whether that changes."""
    if errors["period"].nunique() > MOST_REPEATED_PERIODS:
        return None
    return repeated_measures(errors.assign(cost=errors["absolute"]), "contestant", "period")
