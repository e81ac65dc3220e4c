"""The hypothesis that a product is at the end of its life, and that its fall will go on.

The logarithm of the recent sales is a curve plus a Gaussian process:

    log y(t) = curve(t) + level(t) + season(t) + noise(t)

A curve starts to fall at some period, and has fallen by some depth at the origin. It *declines* if it has
lost a third or more and goes on, by the same share or the same amount each period. The others are what
ordinary candidates can follow: no fall, a shallow one, a step down, and a fall that has stopped. The weight
of the hypothesis grows with the Bayes factor of the declining curves against those.

As in `structural`, one Cholesky factor serves all series for each setting of the variances. Time runs
backwards from the origin here, so that a short history is the first rows of that factor.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.special import expit, logsumexp

from previsa.models.panel.arrays import ages, average, last, ratio
from previsa.models.panel.periods import Frequency

WINDOW = {"daily": 182, "weekly": 104, "monthly": 36, "quarterly": 16}
FEWEST_PERIODS = 4
# Only a series whose latest sales are under this share of earlier ones is examined.
FALLEN = 0.7
# In logarithms. The shallower curves are no decline.
DEPTHS = np.geomspace(0.15, 7, 30)
LEAST_DEPTH = 0.4
# The log Bayes factor at which a decline is half believed, by the share of its best sales that a series has
# left. On earlier windows of m5_monthly, M3 and M1, following a decline on less evidence did harm.
EVEN_EVIDENCE = ((0.08, 0.25, 0.6), (2.2, 3.0, 3.8))
# And this much more in a series' first year, when its fall may be a season that nobody has seen.
FIRST_YEAR = 0.7
# How fast belief grows around that point.
STEEPNESS = 2.0
# Variances, in units of the noise's: of the level's steps, and of the season.
WALKS = (0.002, 0.05, 0.5, 5.0)
SEASONS = (0.0, 3.0, 60.0)
# Small sales are noisier in logarithms: the newest periods' noise may be so many times the rest.
LATE_NOISE = (0.0, 12.0)
AT_ONCE = 200


def decline(values: np.ndarray, steps: int, frequency: Frequency) -> tuple[np.ndarray, np.ndarray]:
    """The (series,) weight of the hypothesis, and its (series, step) forecast."""
    weight, paths = np.zeros(len(values)), np.zeros((len(values), steps))
    fallen = np.flatnonzero(_has_fallen(values, frequency))
    for start in range(0, len(fallen), AT_ONCE):
        rows = fallen[start : start + AT_ONCE]
        recent = last(_after_ramp_up(values[rows]), WINDOW[frequency.name])
        log_factor, paths[rows] = _weigh(recent, steps, frequency)
        left = ratio(paths[rows, 0], np.nanmax(recent, axis=1), 0)
        needed = np.interp(left, *EVEN_EVIDENCE) + FIRST_YEAR * (
            ages(values[rows]) < frequency.periods_a_year
        )
        weight[rows] = expit(STEEPNESS * (log_factor - needed))
    return weight, paths


def _has_fallen(values: np.ndarray, frequency: Frequency) -> np.ndarray:
    """Against the window's best stretch, and against the same time last year if that is known."""
    window, span = WINDOW[frequency.name], 7 if frequency.days == 1 else 2
    stretches = average(last(values, window).reshape(len(values), window // span, span))
    a_year_ago = average(last(values, frequency.periods_a_year + span)[:, :span])
    now, best = stretches[:, -1], np.fmax.reduce(stretches, axis=1)
    # A launch may have been smaller than today and still be past its peak.
    young = ages(values) < 1.5 * frequency.periods_a_year
    return (now < FALLEN * best) & (young | (now < 0.85 * a_year_ago)) & (ages(values) >= FEWEST_PERIODS)


def _after_ramp_up(values: np.ndarray) -> np.ndarray:
    """Without a launch's climb to its plateau, which the curves lack and would take for noise."""
    arrived = values >= 0.6 * np.nanmax(values, axis=1, keepdims=True)
    first = values[np.arange(len(values)), -ages(values), None]
    climbing = ~np.logical_or.accumulate(arrived, axis=1) & (
        first < 0.3 * np.nanmax(values, axis=1, keepdims=True)
    )
    return np.where(
        climbing & (np.arange(values.shape[1]) < values.shape[1] - FEWEST_PERIODS), np.nan, values
    )


@dataclass(frozen=True)
class _Process:
    """One setting of the variances, with time running backwards."""

    whiten: np.ndarray  # (window, window): the inverse of the Cholesky factor L
    project: np.ndarray  # (window, step): from whitened residuals to their forecast
    log_spread: np.ndarray  # (window,): log diag(L)
    terms: np.ndarray  # (2 window + 1, curve): the whitened curves, their squares, and ones


def _weigh(recent: np.ndarray, steps: int, frequency: Frequency) -> tuple[np.ndarray, np.ndarray]:
    """The log Bayes factor of a decline, and the forecast if there is one."""
    futures, kinds, processes = _hypotheses(recent.shape[1], steps, frequency.season_length)
    floor = np.where(recent > 0, recent, np.inf).min(axis=1, keepdims=True) / 2
    logs = np.log(np.maximum(recent, floor))[:, ::-1]
    known, now = ~np.isnan(logs), logs[:, :1]
    logs = np.nan_to_num(logs - now)
    # The first period only places the level, and the overall variance is profiled out.
    counted = (known & (np.arange(known.shape[1]) > 0)).astype(float)
    count = counted.sum(axis=1, keepdims=True)
    evidence, forecasts = np.empty((len(kinds), len(processes), len(recent))), []
    for number, process in enumerate(processes):
        own = logs @ process.whiten.T
        # No sales are taken to be exact to better than 1%.
        plain = (counted * own**2).sum(axis=1, keepdims=True) + 1e-4 * count
        fit = np.log(np.hstack([-2 * counted * own, counted, plain]) @ process.terms, dtype=np.float32)
        fit *= (-count / 2).astype(np.float32)
        for kind, members in enumerate(kinds):
            best = fit[:, members].argmax(axis=1) + members.start
            top = fit[np.arange(len(fit)), best]
            mean = np.exp(np.maximum(fit[:, members] - top[:, None], -50)).mean(axis=1)
            evidence[kind, number] = top + np.log(mean) - counted @ process.log_spread
            if kind < 2:
                left = known * (own - process.terms[: own.shape[1], best].T)
                forecasts.append(futures[best] * np.exp(now + left @ process.project))
    declining, other = (logsumexp(part, axis=(0, 1)) - np.log(len(part)) for part in np.split(evidence, [2]))
    posterior = np.exp(evidence[:2] - logsumexp(evidence[:2], axis=(0, 1))).transpose(1, 0, 2)
    return declining - other, np.einsum("ms,msh->sh", posterior.reshape(-1, len(recent)), np.array(forecasts))


@lru_cache(maxsize=1)
def _hypotheses(window: int, steps: int, season: int) -> tuple[np.ndarray, list[slice], list[_Process]]:
    """The curves' (curve, step) futures, as shares of the origin's sales; their kinds; and the processes."""
    time = np.r_[-np.arange(window), 1 : steps + 1]
    kinds = _curves(time, window)
    curves, ends = np.vstack(kinds), np.cumsum([len(kind) for kind in kinds]).tolist()
    processes = []
    for variances in product(WALKS, SEASONS, LATE_NOISE):
        whole = _covariance(time, season, *variances)
        factor = cholesky(whole[:window, :window], lower=True)
        whiten = solve_triangular(factor, np.eye(window), lower=True)
        whitened = whiten @ np.log(curves[:, :window]).T
        terms = np.vstack([whitened, whitened**2, np.ones(len(curves))])
        project, log_spread = whiten @ whole[:window, window:], np.log(np.diag(factor))
        processes.append(_Process(whiten, project, log_spread, terms))
    return curves[:, window:], [slice(*pair) for pair in zip([0, *ends], ends, strict=False)], processes


def _curves(time: np.ndarray, window: int) -> list[np.ndarray]:
    """By kind, (curve, time) sales as a share of the origin's. The first two kinds decline."""
    ago = np.unique(np.geomspace(3, window, 14).round())[:, None, None]

    def fall(share: np.ndarray, depths: np.ndarray) -> np.ndarray:
        return np.exp(depths[:, None] * share).reshape(-1, len(time))

    to_come = np.minimum(-time / ago, 1)  # the share of the fall until the origin that is still to come
    deep = DEPTHS[DEPTHS >= LEAST_DEPTH]
    straight = np.maximum(1 + np.expm1(deep[deep < 5, None]) * to_come, 0).reshape(-1, len(time))
    stopped = [np.clip((-time / ago - calm) / (1 - calm), 0, 1) for calm in (0.3, 0.6)]
    step = -time >= np.arange(1, min(window, 25))[:, None, None]
    gentle = fall(to_come, np.r_[np.zeros(4), DEPTHS[DEPTHS < LEAST_DEPTH][::2]])
    return [
        fall(to_come, deep),
        straight,
        gentle,
        fall(np.vstack(stopped), deep[::2]),
        fall(step, DEPTHS[::2]),
    ]


def _covariance(time: np.ndarray, season: int, walk: float, amplitude: float, late: float) -> np.ndarray:
    apart = time[:, None] - time
    level = walk * (np.abs(time[:, None]) + np.abs(time) - np.abs(apart)) / 2
    harmonics = np.arange(1, season // 2 + 1)
    power = harmonics**-1.5
    shape = np.cos(2 * np.pi * np.outer(np.arange(season), harmonics) / season) @ (power / power.sum())
    noise = 1 + late * np.exp(np.minimum(time, 0) * 9 / -time.min())
    return 1e4 + level + (1 + walk) * amplitude * shape[apart % season] + np.diag(noise)
