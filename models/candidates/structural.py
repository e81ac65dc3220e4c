"""Bayesian structural time series: level, trend, season and noise, averaged over their variances.

Sales are divided by their mean and raised to a power, giving z. Then, after Harvey (1989),

    z(t) = level(t) + season(t) + cycle(t) + b common(t) + noise(t)

where the level is a random walk with a damped slope and a drift, the season is a sum of harmonics that
fades slowly, the cycle is AR(1), and common is the other series' seasonal pattern, with b from LOADINGS.

A setting g of the eight variances and memories makes z a Gaussian process with covariance s² K(g), which
depends on age alone, so one Cholesky factor K = L L' serves every series. With u = L⁻¹ (z - b common) over
n periods, a flat prior on the level and s² profiled out:

    log p(z | g, b) = -(n - 1) / 2 log sum(u[1:]²) - sum(log diag(L)[1:])
    forecast(g, b)  = b common + K(future, past) L'⁻¹ u

The forecast is the mean over (g, b) under p(z | g, b) ** TEMPER times a prior that is learnt from a pool of
series by expectation-maximisation: this is how a short series borrows strength.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, lapack, toeplitz

from previsa.models.candidates.common import common_growth, common_season
from previsa.models.panel.arrays import ages, average, last, ratio
from previsa.models.panel.periods import Frequency

# Points of a Sobol sequence, which is balanced at powers of two. Time and memory grow with it.
SETTINGS = 256
# Days and weeks have long windows. A quarter of the settings cost under 1% on earlier windows of pasta,
# orange juice and VN2, and 2% on Rossmann, where this model has little weight.
SETTINGS_BY_DAY = 64
# How many times the other series' seasonal pattern a series may follow.
LOADINGS = np.array([0.0, 0.5, 1.0, 1.5])
# By season length. The cost is quadratic in it, and older periods hardly move a forecast.
LONGEST_HISTORY = {4: 60, 7: 196, 12: 144, 52: 208}
# The uniform prior over settings counts for this many series.
PRIOR_SERIES = 20.0
# Stopping early keeps the prior from collapsing on a few settings.
PRIOR_ROUNDS = 8
# Below 1, because real noise is not Gaussian and the likelihood is surer than it should be.
TEMPER = 0.7
# Inside the usual range of a damped trend, 0.8 to 0.98.
SLOPE_DAMPING = 0.9
# At most this many series, of like roughness, share a prior, a season and a growth.
POOL_SERIES = 500
# Series whose numbers stay in the processor's cache.
_AT_ONCE = 128


def structural_forecast(
    values: np.ndarray, horizon: int, frequency: Frequency, power: float, span: int
) -> np.ndarray:
    """(series, horizon), fitted on sales to the `power` (0 for logs). No history is longer than `span`."""
    recent = last(values, 4 * frequency.season_length)
    roughness = ratio(average(np.abs(np.diff(recent))), average(recent))
    forecasts = np.empty((len(values), horizon))
    for pool in np.array_split(np.argsort(roughness, kind="stable"), -(-len(values) // POOL_SERIES)):
        pool.sort()
        forecasts[pool] = _forecast_pool(values[pool], horizon, frequency, power, span)
    return forecasts


def _forecast_pool(
    values: np.ndarray, horizon: int, frequency: Frequency, power: float, span: int
) -> np.ndarray:
    season = frequency.season_length
    window = min(LONGEST_HISTORY[season], span)
    recent = last(values, window)
    unit = average(recent)[:, None]
    unit = np.where(unit > 0, unit, 1.0)
    # Roots and logs exaggerate zeros, and would forecast too little. The shift straightens them out.
    shift = 0.05 + 5 * average(np.where(np.isnan(recent), np.nan, recent == 0))[:, None]
    shaped = np.log(recent / unit + shift) if power == 0 else (recent / unit + shift) ** power
    time = np.arange(-window, horizon)
    line = common_growth(shaped, frequency) * time
    line = line + average(shaped - line[:window])[:, None]
    mean = line[:, window:] + _predict(shaped - line[:, :window], common_season(shaped, season), horizon)
    return unit * ((np.exp(mean) if power == 0 else np.maximum(mean, 0) ** (1 / power)) - shift)


def _predict(centred: np.ndarray, pattern: np.ndarray, horizon: int) -> np.ndarray:
    """The posterior mean. `pattern` is (series, season), the next period's first."""
    (count, window), season = centred.shape, pattern.shape[1]
    factors, age = _factors(window, horizon, season), ages(centred)
    settings = len(factors.whiten)
    # By setting: the sums of squares and products of u for the sales and the pattern, and their forecasts.
    sums, ahead = (
        np.empty((3, settings, count), np.float32),
        np.empty((2, settings, horizon, count), np.float32),
    )
    order = np.argsort(age, kind="stable")
    starts = np.union1d(np.flatnonzero(np.diff(age[order], prepend=-1)), np.arange(0, count, _AT_ONCE))
    for part in map(slice, starts, [*starts[1:], count]):
        rows, length = order[part], age[order[part.start]]
        from_launch = np.roll(pattern[rows], length, axis=1)
        # (setting, time, series): what each period adds to the ones before it
        own = factors.whiten[:, :length, :length] @ centred[rows, -length:].T.astype(np.float32, order="C")
        shared = factors.whiten_season[:, :length] @ from_launch.T.astype(np.float32, order="C")
        # The first period only places the level.
        pairs = (own, own), (own, shared), (shared, shared)
        sums[:, :, part] = [np.einsum("gts,gts->gs", one[:, 1:], other[:, 1:]) for one, other in pairs]
        project = factors.project[:, length : length + horizon, :length]
        ahead[0, :, :, part], ahead[1, :, :, part] = project @ own, project @ shared
    plain, mixed, patterned = sums.astype(float)
    loadings = LOADINGS[:, None, None]
    squares = np.maximum(plain - 2 * loadings * mixed + loadings**2 * patterned, 1e-6 * plain + 1e-20)
    # The overall variance is profiled out.
    evidence = -(age[order] - 1) / 2 * np.log(squares) - factors.log_spread[:, age[order] - 1]
    posterior = _posterior(TEMPER * evidence)
    weight, loading = posterior.sum(axis=0), np.tensordot(LOADINGS, posterior, 1)
    mean = np.empty((count, horizon))
    mean[order] = (
        np.einsum("ghs,gs->hs", ahead[0], _as_factor(weight))
        - np.einsum("ghs,gs->hs", ahead[1], _as_factor(loading))
        + loading.sum(axis=0) * pattern[order].T[np.arange(horizon) % season]
    ).T
    return mean


def _as_factor(weights: np.ndarray) -> np.ndarray:
    """Negligible weights become zero: as subnormal numbers they would make the arithmetic crawl."""
    return np.where(weights > 1e-9, weights, 0).astype(np.float32)


def _posterior(evidence: np.ndarray) -> np.ndarray:
    """(loading, setting, series), under the priors that expectation-maximisation finds for the first two."""
    likelihood = np.exp(np.maximum(evidence - evidence.max(axis=(0, 1)), -100))
    flat = likelihood.reshape(-1, likelihood.shape[2])
    prior = np.ones(likelihood.shape[:2])
    for _ in range(PRIOR_ROUNDS):
        counts = prior * (flat @ (1 / (prior.ravel() @ flat))).reshape(prior.shape)
        prior = np.outer(counts.sum(axis=1) + 1, counts.sum(axis=0) + PRIOR_SERIES / counts.shape[1])
    return likelihood * prior[:, :, None] / (prior.ravel() @ flat)


class _Factors(NamedTuple):
    """The first axis is the setting."""

    whiten: np.ndarray  # L⁻¹: (window, window)
    whiten_season: np.ndarray  # the same for what repeats each season: (window, season)
    project: np.ndarray  # K L'⁻¹: (window + horizon, window)
    log_spread: np.ndarray  # the running sum of log diag(L), less the first: (window,)


@lru_cache(maxsize=1)
def _factors(window: int, horizon: int, season: int) -> _Factors:
    from scipy.stats import qmc

    settings = SETTINGS_BY_DAY if season in (7, 52) else SETTINGS
    whiten = np.empty((settings, window, window), np.float32)
    project = np.empty((settings, window + horizon, window), np.float32)
    log_spread = np.empty((settings, window))
    for number, draw in enumerate(qmc.Sobol(8, seed=0).random(settings)):
        whole = covariance(draw, window + horizon, season)
        factor = cholesky(whole[:window, :window], lower=True, check_finite=False)
        inverse = lapack.dtrtri(factor, lower=True)[0]
        whiten[number] = np.where(np.abs(inverse) > 1e-12, inverse, 0)
        project[number] = np.vstack([factor, whole[window:, :window] @ inverse.T])
        log_spread[number] = np.log(np.diag(factor))
    repeated = np.eye(season, dtype=np.float32)[np.arange(window) % season]
    return _Factors(whiten, whiten @ repeated, project, log_spread.cumsum(axis=1) - log_spread[:, :1])


def covariance(draw: np.ndarray, length: int, season: int) -> np.ndarray:
    """One point of the unit cube as a covariance over ages, in units of the noise's variance."""
    level, slope, drift, cycle, memory, amplitude, change, smoothness = draw
    lag = np.arange(length)
    walk = _between(level, 1e-3, 10)
    shock = 1 + walk
    slopes = shock * (_between(slope, 1e-6, 0.1) * SLOPE_DAMPING**lag + _between(drift, 1e-5, 0.1))
    slopes[0] += walk
    trend = toeplitz(slopes).cumsum(axis=0).cumsum(axis=1)
    harmonics = np.arange(1, season // 2 + 1)
    power = harmonics ** (-2.5 * smoothness)
    shape = np.cos(2 * np.pi * np.outer(lag, harmonics) / season) @ (power / power.sum())
    size = shock * _between(amplitude, 0.01, 100)
    fading = 1 - min(_between(change, 2e-3, 0.5) * shock / size, 0.2)
    stationary = size * shape * fading ** (lag / season)
    stationary += _between(cycle, 0.02, 5) * (0.3 + 0.6 * memory) ** lag
    stationary[0] += 1
    return 1e4 * shock + trend + toeplitz(stationary)


def _between(share: float, low: float, high: float) -> float:
    return low * (high / low) ** share
