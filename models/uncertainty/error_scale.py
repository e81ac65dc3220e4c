"""How large each forecast's error is likely to be, learnt from the backtest errors of all series.

For series i, origin o and step h, with the features x of `_features`:

    E |error| ** p = (base(i, o) exp(x(i, o, h) · beta)) ** p      p = 1, or 2 for slow movers
    own(i, o)      = (sum of |error| / that + OWN_PERIODS) / (periods + OWN_PERIODS)
    scale          = base exp(x · beta) own, times one factor that makes it a root mean square

`base` is the lesser of the history's noise with and without its season. beta is a gamma regression with a
log link (McCullagh and Nelder 1989), by Fisher scoring, with a ridge towards the prior.
"""

import numpy as np

from previsa.models.panel.arrays import ages, average, last, ratio
from previsa.models.panel.origins import Origins

# Coefficients of _features for a panel with no errors to learn from, and how many errors they count for.
REGULAR_PRIOR = np.array([-0.1, 0.1, 0.3, 0.15, 0.05, 0.7, 0.0, 0.0, 1.0, 0.0])
SPARSE_PRIOR = np.array([0.0, 0.03, 0.3, 0.0, 0.3, 0.5, 0.0, 0.0, 0.5, -1.0])
PRIOR_ERRORS = 100.0
# The periods of a series' own errors at which they are half believed.
OWN_PERIODS = 10.0
MOST_ERRORS = 60_000
LARGEST_DEVIATIONS = 6.0
# Monitoring learns nothing from the newest periods, or a bias would widen the limits meant to catch it.
UNSETTLED_PERIODS = 4
# Beyond this factor the noise itself has changed, and the old scale would raise an alarm every period.
SETTLED_FACTOR = 1.5


def error_scale(
    values: np.ndarray, paths: np.ndarray, errors: np.ndarray, origins: Origins, lag: int = 0
) -> np.ndarray:
    """(series, origin, step): the expected root mean squared error of each of `paths`.

    A regression over all series links it to the noise in the history up to the origin, the step and the
    forecast. Each series then corrects that by its own errors, as far as they were known at the origin.
    The last `lag` periods before each origin are left out.
    """
    season = origins.frequency.season_length
    known = np.maximum(origins.lengths - lag, 1)
    noise = np.stack([_noise(values[:, :length], season) for length in known], axis=2)
    hindsight = origins.hindsight(lag)
    errors = np.where(hindsight[:, -1].reshape(paths.shape[1:]) > 0, errors, np.nan)
    scale = np.zeros_like(paths)
    sparse = noise[5] > 0.25
    groups = ((~sparse, REGULAR_PRIOR, 1), (sparse, SPARSE_PRIOR, 2))
    for members, prior, power in groups:
        rows, at = np.nonzero(members & (noise[0] > 0) & ~np.isnan(paths[:, :, 0]))
        scale[rows, at] = _regress(noise[:, rows, at], paths[rows, at], errors[rows, at], prior, power)
    scale *= _own_correction(ratio(errors, scale), sparse, hindsight)[:, :, None]
    for members, _, power in groups:
        squares = np.minimum(ratio(errors[members], scale[members]) ** 2, LARGEST_DEVIATIONS**2)
        expected = 1.7 if power == 1 else 1.0  # squared errors, where the mean absolute one is 1
        count = np.isfinite(squares).sum()
        scale[members] *= np.sqrt((np.nansum(squares) + PRIOR_ERRORS * expected) / (count + PRIOR_ERRORS))
    return scale


def settled_scale(
    values: np.ndarray, paths: np.ndarray, errors: np.ndarray, origins: Origins, scale: np.ndarray
) -> np.ndarray:
    """`scale` as it would be without the unsettled periods, for series that are old enough to spare them."""
    settled = error_scale(values, paths, errors, origins, UNSETTLED_PERIODS)
    age = ages(values)[:, None] - (origins.lengths[-1] - origins.lengths)
    spared = (age >= 3 * UNSETTLED_PERIODS)[:, :, None] & (settled > 0)
    return np.where(spared, np.clip(settled, scale / SETTLED_FACTOR, scale * SETTLED_FACTOR), scale)


def _noise(values: np.ndarray, season: int) -> np.ndarray:
    """(6, series): level, three measures of noise, age, and the share of periods without sales."""
    recent = last(values, max(4 * season, 24) if season < 52 else 2 * season)
    level = _typical(recent, season)
    change = np.diff(recent)
    # Under seven periods, what a series has shown of its noise is mixed with a guess of 30%.
    guessed = np.clip(1 - ages(change) / 6, 0, 1)
    step = np.sqrt(
        (1 - guessed) * np.nan_to_num(_typical(change, season)) ** 2 / 2 + guessed * (0.3 * level) ** 2
    )
    yearly = recent[:, season:] - recent[:, :-season]
    enough = ages(yearly) >= 6
    drift = np.where(enough, _typical(yearly, season) / 2**0.5, step)
    deseasoned = np.where(enough, _typical(np.diff(yearly), season) / 2, step)
    noises = np.maximum([step, drift, deseasoned], 1e-3 * level)
    zeros = average(np.where(np.isnan(recent), np.nan, recent <= 0))
    return np.nan_to_num(np.vstack([level, noises, ages(values), zeros]))


def _typical(values: np.ndarray, season: int) -> np.ndarray:
    """A root mean square that favours recent periods, and that one spike cannot dominate."""
    sizes = np.abs(values)
    cap = 3 * np.sort(np.nan_to_num(sizes), axis=1)[:, -5:-4]
    sizes = np.where((cap > 0) & (ages(values)[:, None] >= 10), np.minimum(sizes, cap), sizes)
    recency = ~np.isnan(sizes) * 0.5 ** (np.arange(sizes.shape[1])[::-1] / max(season, 12))
    return np.sqrt(ratio(np.nansum(recency * sizes**2, axis=1), recency.sum(axis=1)))


def _features(
    noise: np.ndarray, forecast: np.ndarray, step: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray]]:
    level, plain, drift, deseasoned, age, _ = noise
    base = np.minimum(plain, deseasoned)
    ahead, wander = np.log1p(step), np.log(drift / base)
    # Real sales are never as calm for long as the calmest of histories.
    calm = np.log(np.minimum(level / base, 100)) - 2
    height = np.log((np.minimum(forecast / level, 5) + 0.15) / 1.15)
    season, youth, nothing = np.log(plain / base), 1 / np.sqrt(age), forecast == 0
    return base, [
        np.ones(1),
        ahead,
        wander,
        wander * ahead,
        season,
        height,
        calm,
        calm * ahead,
        youth,
        nothing,
    ]


def _regress(
    noise: np.ndarray, paths: np.ndarray, errors: np.ndarray, prior: np.ndarray, power: int
) -> np.ndarray:
    """A gamma regression with a log link, of |error| to the `power`; (case, step) in the errors' units."""
    case, step = np.nonzero(~np.isnan(errors))
    sample = np.random.default_rng(0).permutation(len(case))[:MOST_ERRORS]
    case, step = case[sample], step[sample]
    base, columns = _features(noise[:, case], paths[case, step], step)
    design = np.column_stack(np.broadcast_arrays(*columns, case)[:-1])
    sizes = np.abs(errors[case, step]) / base
    curvature = design.T @ design + PRIOR_ERRORS * np.eye(len(prior))
    coefficients = prior.copy()
    for _ in range(12):
        excess = np.minimum(sizes / np.exp(design @ coefficients), LARGEST_DEVIATIONS) ** power - 1
        slope = design.T @ excess / power - PRIOR_ERRORS * (coefficients - prior)
        coefficients += 0.7 * np.linalg.solve(curvature, slope)
    base, columns = _features(noise[:, :, None], paths, np.arange(paths.shape[1]))
    return base * np.exp(sum(weight * column for weight, column in zip(coefficients, columns, strict=True)))


def _own_correction(relative: np.ndarray, sparse: np.ndarray, hindsight: np.ndarray) -> np.ndarray:
    """(series, origin): how much larger a series' errors had been than the regression expected."""
    sizes = np.minimum(np.abs(relative), LARGEST_DEVIATIONS).reshape(len(relative), -1)
    periods, sizes = ~np.isnan(sizes) @ hindsight, np.nan_to_num(sizes)
    absolute = (sizes @ hindsight + OWN_PERIODS) / (periods + OWN_PERIODS)
    # A slow mover's errors are mostly tiny and now and then large, so they say less.
    squared = (sizes**2 @ hindsight + 5 * OWN_PERIODS) / (periods + 5 * OWN_PERIODS)
    return np.where(sparse, np.sqrt(squared), absolute)
