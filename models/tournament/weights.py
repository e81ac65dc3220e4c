"""Turns backtest errors into weights. At each origin it uses only the errors known by then.

For series i and candidate c, over the n(i, c) periods whose errors are known:

    r(i, c) = log(c's loss on i / the mean loss of all candidates on i)
    own     = r n / (n + OWN_PERIODS)
    panel   = sum of r n / (sum of n + PANEL_PERIODS), over i's family in the first shard, with r cut at 0.7
    weight  ∝ prior(c) exp(-PANEL_TRUST panel - OWN_TRUST (own + 2 max(own - 0.3, 0)))

This is a softmax of log errors, shrunk towards the panel and the prior: weights that are estimated freely
lose to a plain mean (the "forecast combination puzzle"). The constants are shared by all panels; see
docs/models.md for those that set them.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from previsa.models.evaluation.measures import LOSSES, deciding_loss
from previsa.models.panel.arrays import ratio
from previsa.models.panel.origins import Origins
from previsa.models.preparation.demand import Family

# A candidate whose error is 10% below the rest on every series gains a factor exp(0.1 * PANEL_TRUST).
PANEL_TRUST = 8.0
OWN_TRUST = 2.5
# The periods of evidence at which each is half believed.
PANEL_PERIODS = 200.0
OWN_PERIODS = 12.0
# A failed fit counts as this many times the others' error.
FAILURE_LOSS = 3.0
# A candidate is idle in a family if its mean weight is under IDLE_WEIGHT and a third of an equal share,
# and no series gives it USEFUL_WEIGHT. That takes this many periods of evidence.
IDLE_WEIGHT, USEFUL_WEIGHT, IDLE_PERIODS = 0.04, 0.25, 3 * PANEL_PERIODS


class Standings(NamedTuple):
    """What the first shard's errors say of the candidates. Both are (origin, family, candidate)."""

    errors: np.ndarray
    idle: np.ndarray  # of bool: it gets no weight, and the other shards do not fit it


def relative_errors(
    paths: Mapping[str, np.ndarray], actual: np.ndarray, family: np.ndarray, origins: Origins, measure: str
) -> tuple[np.ndarray, np.ndarray]:
    """Two (series, candidate, origin): log error over the candidates' mean, and the periods behind it."""
    hindsight = origins.hindsight()
    has_zero = (actual == 0).reshape(len(actual), len(hindsight)) @ hindsight > 0
    # Absolute error rewards forecasting nothing for slow movers.
    chosen = np.where(has_zero, deciding_loss(measure, True), deciding_loss(measure, False))
    chosen = np.where(family == Family.SPARSE, "mse", chosen)
    errors, periods = np.zeros((2, len(actual), len(paths), len(origins)))
    for loss in np.unique(chosen):
        rows = np.flatnonzero((chosen == loss).any(axis=1))
        for part in np.array_split(rows, -(-len(rows) // 1000)):
            stacked = np.stack([path[part] for path in paths.values()], axis=1)
            error, periods[part] = _against_mean(stacked, actual[part], loss, hindsight)
            errors[part] = np.where((chosen[part] == loss)[:, None], error, errors[part])
    return errors, periods


def _against_mean(
    paths: np.ndarray, actual: np.ndarray, loss: str, hindsight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    paths, actual = paths.reshape(*paths.shape[:2], -1), actual.reshape(len(actual), 1, -1)
    tried, made = ~np.isnan(paths + actual), np.isfinite(paths + actual)
    losses = np.nan_to_num(LOSSES[loss](actual, np.where(made, paths, np.nan)))
    mean = ratio(np.abs(losses).sum(axis=1), made.sum(axis=1), 0)[:, None]
    own = np.abs(losses @ hindsight) + FAILURE_LOSS * (mean * (tried & ~made)) @ hindsight
    error = np.log(np.clip(ratio(own, (mean * tried) @ hindsight, 1), 1e-3, 1e3))
    return error / 2 if loss == "mse" else error, tried @ hindsight


def standings_at(
    priors: np.ndarray, errors: np.ndarray, periods: np.ndarray, family: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One origin of the Standings, from (family, candidate) priors and (series, candidate) errors."""
    panel, idle = _panel_evidence(errors, periods, family), np.zeros(priors.shape, bool)
    for one in Family:
        own, evidence = errors[family == one], periods[family == one]
        weights = normalise(weigh(priors[one], own, evidence, panel[one]), evidence > 0)
        mean = ratio(weights.sum(axis=0), (evidence > 0).sum(axis=0))
        least = min(IDLE_WEIGHT, 1 / (3 * max(evidence.any(axis=0).sum(), 1)))
        unloved = weights.max(axis=0, initial=0) < USEFUL_WEIGHT
        idle[one] = (mean < least) & unloved & (evidence.sum(axis=0) >= IDLE_PERIODS)
    return panel, idle


def _panel_evidence(errors: np.ndarray, periods: np.ndarray, family: np.ndarray) -> np.ndarray:
    """(family, candidate): the shrunk mean of (series, candidate) errors over each family's series."""
    weighted = np.clip(errors, -0.7, 0.7) * periods
    return np.array(
        [
            weighted[family == one].sum(axis=0) / (periods[family == one].sum(axis=0) + PANEL_PERIODS)
            for one in Family
        ]
    )


def weigh(priors: np.ndarray, errors: np.ndarray, periods: np.ndarray, panel: np.ndarray) -> np.ndarray:
    """(series, candidate) weights, not yet summing to 1, from arrays of that shape."""
    own = errors * periods / (periods + OWN_PERIODS)
    # Small differences are mostly luck and move a weight little; a hopeless candidate drops out.
    return priors * np.exp(-PANEL_TRUST * panel - OWN_TRUST * (own + 2 * np.maximum(own - 0.3, 0)))


def normalise(weights: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Weights that sum to 1 over the usable candidates (axis 1), or are all zero if there is none."""
    weights = np.where(usable, weights, 0)
    weights = ratio(weights, weights.sum(axis=1, keepdims=True), 0)
    weights = np.where(weights < 0.002, 0, weights)
    return ratio(weights, weights.sum(axis=1, keepdims=True), 0)
