"""Quantiles of demand from its mean and variance."""

import numpy as np
from scipy import stats

# Above this mean, whole units are too fine to matter, and SciPy's search for a count is slow.
LARGEST_COUNT = 1e5


def fit_distribution(
    mean: np.ndarray, variance: np.ndarray, slow: np.ndarray, whole: np.ndarray
) -> np.ndarray:
    """The name of the distribution that suits each demand. The arguments broadcast."""
    counted = slow & whole & (mean < LARGEST_COUNT)
    return np.select(
        [counted & (variance > mean * (1 + 1e-6)), counted, slow & (variance > 0)],
        ["negative binomial", "poisson", "gamma"],
        "normal",
    )


def demand_quantile(
    mean: np.ndarray, variance: np.ndarray, levels: np.ndarray, distribution: np.ndarray
) -> np.ndarray:
    """The least stock that covers demand with the chance in `levels`; none where no demand is expected."""
    mean, variance, levels, distribution = np.broadcast_arrays(mean, variance, levels, distribution)
    quantile = np.where(mean <= 0, 0.0, np.nan)
    for name, inverse in _INVERSES.items():
        cells = (distribution == name) & (mean > 0)
        quantile[cells] = inverse(levels[cells], mean[cells], variance[cells])
    return np.maximum(quantile, 0)


_INVERSES = {
    "normal": lambda level, mean, variance: mean + stats.norm.ppf(level) * np.sqrt(variance),
    "poisson": lambda level, mean, variance: stats.poisson.ppf(level, mean),
    "negative binomial": lambda level, mean, variance: stats.nbinom.ppf(
        level, np.maximum(mean**2 / (variance - mean), 1e-12), np.maximum(mean / variance, 1e-12)
    ),
    "gamma": lambda level, mean, variance: stats.gamma.ppf(
        level, np.maximum(mean**2 / variance, 1e-12), scale=variance / mean
    ),
}
