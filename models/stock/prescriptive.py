"""Damped multiplicative Holt-Winters, fitted to the pinball loss so that its output is the quantity.

After Gomes (2021). Every series, step and trial of parameters moves through time together, in one array.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from previsa.models.panel.batches import BatchRunner

# Rows are alpha, beta, gamma and phi.
LOWEST = np.array([0.001, 0.001, 0.001, 0.8], np.float32)
HIGHEST = np.array([0.999, 0.999, 0.999, 1.05], np.float32)
GRID = np.array(list(product((0.03, 0.2, 0.6), (0.01, 0.15), (0.05, 0.35), (0.85, 1, 1.04))), np.float32).T
ANNEALING_MOVES = 40
MOST_FITTED_STEPS = 6
LONGEST_HISTORY = 160
SERIES_IN_A_JOB = 400


@dataclass(frozen=True)
class Job:
    values: np.ndarray  # (series, time), positive from each series' start to the end
    levels: np.ndarray
    season: int
    horizon: int
    origins: np.ndarray  # positions in time; parameters are fitted on what was known at the first


@dataclass(frozen=True)
class Series:
    """Histories moved to start together, divided by their mean. Time runs down the rows."""

    sales: np.ndarray  # (time, series); 1 after a series' end
    known: np.ndarray  # (series,): periods to fit on
    levels: np.ndarray
    level: np.ndarray
    slope: np.ndarray
    seasonal: np.ndarray  # (season, series)


def prescriptive_quantities(job: Job, run_batches: BatchRunner) -> np.ndarray:
    """(series, origin, step); NaN without two seasons of unbroken sales up to the first origin."""
    first = job.origins[0]
    values = job.values.copy()
    values[:, : max(first + 1 - max(LONGEST_HISTORY, 3 * job.season), 0)] = np.nan
    broken = ~(values[:, : first + 1] > 0)
    values[:, : first + 1][np.logical_or.accumulate(broken[:, ::-1], axis=1)[:, ::-1]] = np.nan
    lengths = np.isfinite(values[:, : first + 1]).sum(axis=1)
    rows = np.flatnonzero(lengths >= 2 * job.season)
    rows = rows[np.argsort(lengths[rows], kind="stable")]
    quantities = np.full((len(values), len(job.origins), job.horizon), np.nan)
    if len(rows):
        parts = np.split(rows, range(SERIES_IN_A_JOB, len(rows), SERIES_IN_A_JOB))
        jobs = [Job(values[part], job.levels[part], job.season, job.horizon, job.origins) for part in parts]
        quantities[rows] = np.concatenate(list(run_batches("Stock quantities", _fit_and_apply, jobs)))
    return quantities


def _fit_and_apply(job: Job) -> np.ndarray:
    starts = np.isfinite(job.values).argmax(axis=1)
    series, size = align(job, starts)
    steps = np.arange(1, job.horizon + 1)
    # Neighbouring steps want nearly the same parameters, so a long horizon shares a few fits.
    fitted = np.unique(np.geomspace(1, job.horizon, MOST_FITTED_STEPS).round().astype(int))
    nearest = np.abs(steps[:, None] - fitted).argmin(axis=1)
    quantities = np.full((len(starts), len(job.origins), job.horizon), np.nan)
    with np.errstate(over="ignore", invalid="ignore"):  # an explosive trial simply loses
        for time, output in enumerate(outputs(series, fit(series, fitted)[:, nearest], steps)):
            rows, origins = np.nonzero(job.origins - starts[:, None] == time)
            quantities[rows, origins] = output.T[rows]
    return np.maximum(quantities, 0) * size[:, None, None]


def align(job: Job, starts: np.ndarray) -> tuple[Series, np.ndarray]:
    """The series with their start values, from a classical decomposition of two seasons; and their sizes."""
    season, end = job.season, job.origins[-1]
    positions = starts + np.arange(end + 1 - starts.min())[:, None]
    sales = job.values[np.arange(len(starts)), np.minimum(positions, end)]
    # Sums run along rows here, so that they round alike whatever the number of series.
    head = np.ascontiguousarray(sales[: 2 * season].T)
    size = head.mean(axis=1)
    head = head / size[:, None]
    window = np.convolve(np.ones(season), [0.5, 0.5] if season % 2 == 0 else [1]) / season
    trend = np.sum([weight * head[:, lag : lag + season] for lag, weight in enumerate(window)], axis=0)
    ratios = np.roll(head[:, season // 2 : season // 2 + season] / trend, season // 2, axis=1)
    centred = np.arange(season) - (season - 1) / 2
    slope = (trend * centred).sum(axis=1) / (centred**2).sum()
    level = np.maximum(trend.mean(axis=1) - slope * (season // 2 + (season + 1) / 2), 0.01)
    parts = (job.levels, level, slope, (ratios / ratios.mean(axis=1, keepdims=True)).T)
    scaled = np.where(positions <= end, np.maximum(sales / size, 0), 1).astype(np.float32)
    return Series(scaled, job.origins[0] + 1 - starts, *(part.astype(np.float32) for part in parts)), size


def outputs(series: Series, parameters: np.ndarray, steps: np.ndarray) -> Iterator[np.ndarray]:
    """After each period, the quantity for `steps` ahead: (trial, series), like each parameter."""
    alpha, beta, gamma, phi = parameters
    season, trials = len(series.seasonal), np.arange(len(steps))
    reach, power = np.zeros_like(phi), np.ones_like(phi)
    for step in range(1, steps.max() + 1):
        power = power * phi
        reach += power * (step <= steps)[:, None]
    level, slope = series.level, series.slope
    seasonal = np.repeat(series.seasonal[:, None], len(steps), axis=1)
    for time, sold in enumerate(series.sales):
        index, damped = seasonal[time % season], phi * slope
        expected = level + damped
        change = alpha * (sold / index - expected)
        level, slope = np.maximum(expected + change, 1e-6), damped + beta * change
        index += gamma * (sold / level - index)
        yield (level + reach * slope) * seasonal[(time + steps) % season, trials]


def pinball_cost(series: Series, parameters: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """(trial, series): the total loss of each trial over the periods to fit on."""
    cost, last = np.zeros(parameters.shape[1:], np.float32), len(series.sales) - 1
    for time, output in zip(range(series.known.max() - 1), outputs(series, parameters, steps), strict=False):
        targets = time + steps
        short = series.sales[np.minimum(targets, last)] - output
        np.add(
            cost, series.levels * short - np.minimum(short, 0), cost, where=targets[:, None] < series.known
        )
    return np.where(np.isfinite(cost), cost, np.inf)


def fit(series: Series, steps: np.ndarray) -> np.ndarray:
    """(parameter, step, series): the best of a grid, improved by simulated annealing."""
    shape = (4, len(steps), len(series.known))
    costs = np.array(
        [pinball_cost(series, np.broadcast_to(point[:, None, None], shape), steps) for point in GRID.T]
    )
    best = current = GRID[:, costs.argmin(axis=0)]
    least = cost = costs.min(axis=0)
    random = np.random.default_rng(0)  # every series meets the same draws, whichever batch it is in
    for heat in np.geomspace(1, 0.1, ANNEALING_MOVES):
        move = (0.15 * heat * (HIGHEST - LOWEST) * random.standard_normal(4)).astype(np.float32)
        trial = np.clip(current + move[:, None, None], LOWEST[:, None, None], HIGHEST[:, None, None])
        trial_cost = pinball_cost(series, trial, steps)
        accepted = trial_cost < cost * np.float32(1 + 0.02 * heat**2 * random.exponential())
        current, cost = np.where(accepted, trial, current), np.where(accepted, trial_cost, cost)
        best, least = np.where(cost < least, current, best), np.minimum(cost, least)
    return best
