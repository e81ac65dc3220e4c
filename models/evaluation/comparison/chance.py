"""Whether one forecast's lead over another is more than chance, when errors come in bunches.

A month can favour one forecaster in every series, and a series can favour it in every month. So the gap
d(i, t) between two absolute errors is taken as

    d(i, t) = gap + series(i) + period(t) + noise(i, t)

With r = d less its mean, over n cells, the variance of that mean has two parts:

    of periods and noise = the long-run variance of the periods' sums of r, over n²
    of series            = the variance of the series' sums of r, over n², less the noise already counted

Each part has few degrees of freedom, and an estimate of their joint number is too bold. So each is widened
by its own t quantile: margin² = sum of t(p, freedom)² part.
"""

from math import nan

import numpy as np
import pandas as pd
from scipy import fft, optimize, stats

from previsa.models.evaluation.comparison.anova import SIGNIFICANCE

FEWEST_PERIODS = 3
# With fewer, only a very wide gap can be told from chance.
ENOUGH_PERIODS = 6


def mean_gap(gaps: pd.DataFrame) -> tuple[float, float, float, float]:
    """The mean of unique_id, ds, gap; its 95% interval; and the p-value of zero. NaN with too few to tell."""
    mean = float(gaps["gap"].mean())
    residual = gaps["gap"] - mean
    by_period, by_series = residual.groupby(gaps["ds"]), residual.groupby(gaps["unique_id"])
    periods, series = by_period.ngroups, by_series.ngroups
    if periods < FEWEST_PERIODS or series < 2:
        return mean, nan, nan, nan
    # Neighbouring periods are alike, so only the slowest waves of their sums show how far the mean can stray.
    waves = max(min(periods, ENOUGH_PERIODS) - 1, round(0.4 * periods ** (2 / 3)))
    of_periods = periods * np.mean(fft.dct(by_period.sum().to_numpy(), norm="ortho")[1 : waves + 1] ** 2)
    noise = residual - by_period.transform("mean") - by_series.transform("mean")
    of_series = (
        ((by_series.sum() ** 2).sum() - (noise**2).sum() * periods / (periods - 1)) * series / (series - 1)
    )
    parts = np.array([of_periods, max(of_series, 0)]) / len(gaps) ** 2

    def margin(p: float) -> float:
        return float(np.sqrt(parts @ stats.t.isf(p / 2, [waves, series - 1]) ** 2))

    least = 1e-12
    if mean == 0:
        p = 1.0
    elif margin(least) <= abs(mean):
        p = 0.0
    else:
        p = optimize.brentq(lambda p: margin(p) - abs(mean), least, 1)
    return mean, mean - margin(SIGNIFICANCE), mean + margin(SIGNIFICANCE), p
