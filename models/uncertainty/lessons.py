"""What the errors of a sample of series teach about those of all. It is small, and travels to each shard."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from previsa.models.panel.arrays import ratio
from previsa.models.uncertainty.backtested import Backtested
from previsa.models.uncertainty.bias import gap_to_usual, learn_bias
from previsa.models.uncertainty.dependence import DependenceRule
from previsa.models.uncertainty.error_scale import ErrorScale, ScaleFit
from previsa.models.uncertainty.error_shape import LARGEST_SCORE, ErrorShape
from previsa.models.uncertainty.profile import Profile

KINDS = 4


@dataclass(frozen=True)
class Lesson:
    """From the errors that were known at one origin."""

    shape: ErrorShape
    bias: np.ndarray  # (kind, 2)
    dependence: DependenceRule
    spike_chances: np.ndarray  # of the sample's series that have spikes
    spike_ages: np.ndarray


@dataclass(frozen=True)
class Lessons:
    scale: ErrorScale
    by_origin: dict[int, Lesson]

    @classmethod
    def learn(
        cls, sample: Backtested, profile: Profile, marks: np.ndarray, origins: Iterable[int]
    ) -> "Lessons":
        fit = ScaleFit(sample, profile, marks)
        return cls(fit.scale, {origin: _lesson(sample, profile, fit, origin) for origin in origins})


def kind_of(profile: Profile) -> np.ndarray:
    """0 for the series whose errors have a learnt shape. Those of the three other kinds have only a mean."""
    return profile.counted + 2 * profile.sparse


def _lesson(sample: Backtested, profile: Profile, fit: ScaleFit, origin: int) -> Lesson:
    spread, paths = fit.spread_at(origin), sample.paths
    evidence = np.broadcast_to(sample.evidence(origin), spread.shape)
    scores = ratio(np.where(evidence > 0, fit.errors, np.nan), spread).clip(-LARGEST_SCORE, LARGEST_SCORE)
    by_step, now = profile.take(np.s_[:, :, None]), profile.take(np.s_[:, origin])
    kinds = [~np.isnan(scores) & (kind_of(by_step) == kind) for kind in range(KINDS)]
    spiky, usual = np.broadcast_to(by_step.spike_chance > 0, scores.shape), by_step.mean * sample.factors
    cases = scores, gap_to_usual(usual, paths, spread), spread, evidence
    return Lesson(
        ErrorShape.learn(*(one[kinds[0]] for one in (paths, spread, spiky, scores, evidence, usual))),
        np.array([learn_bias(*(one[members] for one in cases)) for members in kinds]),
        DependenceRule.learn(scores, evidence, profile),
        now.spike_chance[now.spike_chance > 0],
        now.age[now.spike_chance > 0],
    )
