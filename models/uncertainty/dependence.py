"""How errors move together, over the steps of a series and between series.

Each step's normal score z is drawn from the sum S of the scores before it:

    z(h) = c(h) S / sd(S) + sqrt(1 - c(h) ** 2) noise

so c, the correlation of an error with the sum of the earlier ones, sets the variance of demand summed over
any number of periods from the origin. It is a ridge regression of the backtest's scores on `_features`.
"""

import hashlib
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from previsa.models.panel.arrays import ratio
from previsa.models.uncertainty.profile import Profile

# The coefficients of _features in a panel with no errors to learn from, and how many periods they count for.
PRIOR = np.array([0.2, 0.08, 0.15, 0.3, -0.1])
PRIOR_PERIODS = 100.0
HIGHEST_CORRELATION = 0.95
# A spread is an estimate, and one that is too low is so at every step: the deviation of its logarithm.
SPREAD_DOUBT = 0.2
# The same for the chance of a spike, which is known from some four of them.
SPIKE_DOUBT = 0.3


@dataclass(frozen=True)
class Dependence:
    over_steps: np.ndarray  # (series, step): c
    between_series: float  # the correlation of two series' scores

    def take(self, index: np.ndarray | tuple | slice) -> "Dependence":
        return Dependence(self.over_steps[index], self.between_series)

    def draw(self, ids: np.ndarray, samples: int) -> tuple[np.ndarray, np.ndarray]:
        """(series, step, sample): scores that order each step's sales, and uniform draws for its spikes.

        A series' draws depend on its id alone, and those of a step not on the steps after it.
        """
        steps = self.over_steps.shape[1]
        scores, chances = np.empty((2, len(ids), steps + 1, samples), np.float32)
        for row, name in enumerate(ids):
            seed = int.from_bytes(hashlib.blake2b(str(name).encode(), digest_size=8).digest())
            np.random.default_rng([seed, 0]).standard_normal(dtype=np.float32, out=scores[row])
            np.random.default_rng([seed, 1]).random(dtype=np.float32, out=chances[row])
        chances = chances[:, 1:] / np.exp(SPIKE_DOUBT * scores[:, :1] - SPIKE_DOUBT**2 / 2)
        doubt, scores = np.exp(SPREAD_DOUBT * scores[:, :1]), scores[:, 1:]
        common = np.random.default_rng(0).standard_normal((steps, samples), np.float32)
        scores = (1 - self.between_series) ** 0.5 * scores + self.between_series**0.5 * common
        total, deviation = scores[:, 0].copy(), np.ones((len(ids), 1), np.float32)
        for step in range(1, steps):
            carried = self.over_steps[:, [step]].astype(np.float32)
            scores[:, step] = carried / deviation * total + np.sqrt(1 - carried**2) * scores[:, step]
            total, deviation = total + scores[:, step], np.sqrt(deviation**2 + 2 * carried * deviation + 1)
        return scores * doubt, chances


@dataclass(frozen=True)
class DependenceRule:
    coefficients: np.ndarray  # of _features
    between_series: float

    @classmethod
    def learn(cls, errors: np.ndarray, evidence: np.ndarray, sampled: Profile) -> "DependenceRule":
        """From the sample's (series, origin, step) errors over their spread."""
        known = ~np.isnan(errors)
        scores = np.full(errors.shape, np.nan)
        scores[known] = special.ndtri((stats.rankdata(errors[known]) - 0.5) / known.sum())
        earlier = np.zeros(errors.shape)
        earlier[:, :, 1:] = np.nancumsum(scores, axis=2)[:, :, :-1]
        weights = evidence * (known & (earlier != 0))
        # In units of its root mean square at each step.
        earlier = ratio(
            earlier, np.sqrt(ratio((weights * earlier**2).sum((0, 1)), weights.sum((0, 1)), 0)), 0
        )
        used = weights > 0
        features = _features(sampled, errors.shape[2])
        design = np.stack([np.broadcast_to(one, errors.shape)[used] for one in features]) * earlier[used]
        weighted = design * weights[used]
        coefficients = np.linalg.solve(
            weighted @ design.T + PRIOR_PERIODS * np.eye(len(PRIOR)),
            weighted @ scores[used] + PRIOR_PERIODS * PRIOR,
        )
        return cls(coefficients, _mean_correlation(scores[:, :, 0]))

    def of(self, profile: Profile, steps: int) -> Dependence:
        pairs = zip(_features(profile, steps), self.coefficients, strict=True)
        found = sum(feature * weight for feature, weight in pairs)
        return Dependence(np.clip(found, 0, HIGHEST_CORRELATION), self.between_series)


def _features(profile: Profile, steps: int) -> list[np.ndarray]:
    wander = np.log(ratio(profile.drift, profile.noise, 1))
    own = (np.ones(wander.shape), wander.clip(max=1.5), profile.persistence, profile.sparse)
    constant, *rest = (one[..., None] for one in own)
    return [constant, np.log(np.maximum(np.arange(steps), 1)), *rest]


def _mean_correlation(scores: np.ndarray) -> float:
    """Over all pairs of series, from (series, origin) scores."""
    count = (~np.isnan(scores)).sum(axis=0)
    products = np.nansum(scores, axis=0) ** 2 - np.nansum(scores**2, axis=0)
    return float(
        np.clip(products.sum() / ((count * (count - 1)).sum() + PRIOR_PERIODS), 0, HIGHEST_CORRELATION)
    )
