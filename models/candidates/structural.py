"""Bayesian structural time series: level, trend, season and noise, averaged over their variances.

Each setting of the variances is a Gaussian process whose covariance depends on age alone, so one
Cholesky factor serves every series. A series weights the settings by their marginal likelihood,
under a prior learnt from the other series: this is how a short series borrows strength.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg import cholesky, lapack, toeplitz
from scipy.stats import qmc

from previsa.models.arrays import ages, last
from previsa.models.measures import average

SETTINGS = 256
LONGEST_HISTORY = {4: 60, 7: 196, 12: 144, 52: 208}
# The uniform prior over settings counts for this many series.
PRIOR_SERIES = 20.0
# Below 1, because real noise is not Gaussian and the likelihood is surer than it should be.
TEMPER = 0.7
# Added to sales, as a share of their mean, so that zeros have a logarithm.
LOG_SHIFT = 0.05


def structural_forecast(values: np.ndarray, horizon: int, season: int, power: float, span: int) -> np.ndarray:
    """(series, horizon), fitted on sales to the `power` (0 for logs). No history is longer than `span`."""
    window = min(LONGEST_HISTORY[season], span)
    recent = last(values, window)
    unit = average(recent)[:, None]
    unit = np.where(unit > 0, unit, 1.0)
    shaped = np.log(recent / unit + LOG_SHIFT) if power == 0 else (recent / unit) ** power
    centre = average(shaped)[:, None]
    evidence, paths = _filter(shaped - centre, horizon, season)
    mean = np.einsum("sg,sgh->sh", _posterior(TEMPER * evidence), paths) + centre
    return unit * (np.exp(mean) - LOG_SHIFT if power == 0 else np.maximum(mean, 0) ** (1 / power))


def _filter(centred: np.ndarray, horizon: int, season: int) -> tuple[np.ndarray, np.ndarray]:
    """Each setting's log likelihood (series, setting) and forecast (series, setting, horizon)."""
    whiten, project, log_spread = _factors(centred.shape[1], horizon, season)
    evidence = np.empty((len(centred), SETTINGS))
    paths = np.empty((len(centred), SETTINGS, horizon), np.float32)
    age = ages(centred)
    for length in np.unique(age):
        rows = np.flatnonzero(age == length)
        surprises = whiten[:, :length, :length] @ centred[rows, -length:].T.astype(np.float32)
        # The first period only places the level, and the overall variance is profiled out.
        squares = np.einsum("gts,gts->sg", surprises[:, 1:], surprises[:, 1:]).astype(float)
        evidence[rows] = -(length - 1) / 2 * np.log(squares + 1e-20) - log_spread[:, 1:length].sum(axis=1)
        paths[rows] = (project[:, length : length + horizon, :length] @ surprises).transpose(2, 0, 1)
    return evidence, paths


def _posterior(evidence: np.ndarray) -> np.ndarray:
    likelihood = np.exp(evidence - evidence.max(axis=1, keepdims=True))
    prior = np.ones(SETTINGS)
    for _ in range(4):
        posterior = likelihood * prior
        posterior /= posterior.sum(axis=1, keepdims=True)
        prior = posterior.sum(axis=0) + PRIOR_SERIES / SETTINGS
    return posterior


@lru_cache(maxsize=1)
def _factors(window: int, horizon: int, season: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    whiten = np.empty((SETTINGS, window, window), np.float32)
    project = np.empty((SETTINGS, window + horizon, window), np.float32)
    log_spread = np.empty((SETTINGS, window))
    for number, draw in enumerate(qmc.Sobol(8, seed=0).random(SETTINGS)):
        covariance = _covariance(draw, window + horizon, season)
        factor = cholesky(covariance[:window, :window], lower=True, check_finite=False)
        inverse = lapack.dtrtri(factor, lower=True)[0]
        whiten[number] = inverse
        project[number] = np.vstack([factor, covariance[window:, :window] @ inverse.T])
        log_spread[number] = np.log(np.diag(factor))
    return whiten, project, log_spread


def _covariance(draw: np.ndarray, length: int, season: int) -> np.ndarray:
    """One point of the unit cube as a covariance over ages, in units of the noise's variance."""
    level, slope, drift, cycle, memory, amplitude, change, smoothness = draw
    lag = np.arange(length)
    walk = _between(level, 1e-3, 10)
    shock = 1 + walk
    damping = 0.9
    slopes = shock * (_between(slope, 1e-6, 0.1) * damping**lag + _between(drift, 1e-5, 0.1))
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
