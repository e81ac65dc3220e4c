"""Trains the models that learn from many series, on a bounded sample, and keeps them for later runs.

A model serves the origin that it was trained at and the following ones. The earlier models are kept too, so
a series that is contested later can be backtested by models that never saw the periods they are judged on.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from previsa.models.candidates import Learner, Retail
from previsa.models.candidates.retail import RetailBooster
from previsa.models.drivers.demand import Demand
from previsa.models.panel.batches import BatchRunner
from previsa.models.panel.origins import CONSECUTIVE
from previsa.models.panel.shards import stable_sample
from previsa.models.preparation.demand import Family
from previsa.models.tournament.fitting import Failure, raised
from previsa.models.tournament.knowledge import Known
from previsa.models.tournament.lineup import Entrant
from previsa.settings.forecasting import ForecastSettings

# The sample has this many periods of sales, several times the examples that any learner draws from it,
# and at least this many series.
SAMPLED_PERIODS, FEWEST_SAMPLED = 600_000, 2000
# A learner for the backtest is trained on this share of the usual data: it only has to be judged.
BACKTEST_EFFORT = 0.4
# Today's model is trained again at this age, and every one once this share of the series is new or restated.
RETRAIN_PERIODS, RETRAIN_SHARE = 6, 0.2


class Trained(NamedTuple):
    name: str
    origin: pd.Timestamp
    effort: float
    signature: str
    model: bytes


# By origin. A learner does not enter where it has no model.
Serving = Mapping[int, Trained | Failure]


def kept_learners(
    table: pd.DataFrame, rules: pd.Series, restated: np.ndarray, now: pd.Timestamp
) -> list[Trained]:
    """Those that the `restated` series leave standing."""
    if restated.mean() > RETRAIN_SHARE:
        return []
    # Format 2 kept today's models alone. Format 1 kept no signatures, so its models match none.
    earlier = {"origin": rules.get("trained_at"), "effort": 1.0, "signature": ""}
    table = table.assign(**{name: value for name, value in earlier.items() if name not in table})
    kept = [Trained(*row) for row in table[list(Trained._fields)].itertuples(index=False)]
    return [one for one in kept if one.origin < now or not restated.any()]


def learners_table(learners: Mapping[str, Serving]) -> pd.DataFrame:
    in_use = (one for serving in learners.values() for one in serving.values() if isinstance(one, Trained))
    return pd.DataFrame(list(dict.fromkeys(in_use)), columns=list(Trained._fields))


def train_learners(
    demand: Demand,
    entrants: list[Entrant],
    settings: ForecastSettings,
    kept: list[Trained],
    idle: Collection[str],
    run_batches: BatchRunner,
) -> dict[str, Serving]:
    """Trains what the `kept` models leave unserved, but no learner that is `idle`."""
    learners = [entrant for entrant in entrants if isinstance(entrant.candidate, Learner | Retail)]
    if not learners:
        return {}
    count = max(SAMPLED_PERIODS // len(demand.panel.periods), FEWEST_SAMPLED)
    sample, oldest = (
        demand.take(stable_sample(demand.panel.ids, count)),
        min(settings.recipe_age, RETRAIN_PERIODS),
    )
    trainers = {entrant.name: Trainer(entrant, sample, settings.damp_outliers) for entrant in learners}
    models = {name: [one for one in kept if trainer.can_use(one)] for name, trainer in trainers.items()}
    jobs = [
        TrainingJob(trainer, origins)
        for name, trainer in trainers.items()
        if name not in idle
        for origins in trainer.unserved(models[name], oldest)
    ]
    # The longest jobs go first, so that the workers finish together.
    jobs.sort(key=lambda job: -job.effort)
    failures: dict[str, dict[int, Failure]] = {name: {} for name in trainers}
    results = run_batches("Training", run_training_job, jobs, [job.effort for job in jobs])
    for job, result in zip(jobs, results, strict=True):
        if isinstance(result, Failure):
            failures[job.trainer.entrant.name] |= dict.fromkeys(job.origins, result)
        elif result:
            models[result.name].append(result)
    return {name: {**trainer.serving(models[name]), **failures[name]} for name, trainer in trainers.items()}


def retail_booster(demand: Demand, at: int, trained_at: pd.Timestamp) -> RetailBooster:
    panel = demand.panel
    length = int(panel.frequency.distance(panel.periods[0], trained_at)) + 1
    return RetailBooster(panel, demand.effects_at(at), length, demand.origins.steps)


@dataclass(frozen=True)
class Trainer:
    entrant: Entrant
    sample: Demand
    damp: bool

    @property
    def dates(self) -> pd.DatetimeIndex:
        return self.sample.panel.periods[self.sample.origins.lengths - 1]

    def can_use(self, kept: Trained) -> bool:
        candidate, origins = self.entrant.candidate, self.sample.origins
        if kept.name != self.entrant.name:
            return False
        if isinstance(candidate, Learner):
            return kept.signature == candidate.make(origins.steps, origins.frequency).signature
        return kept.signature == retail_booster(self.sample.take(np.arange(1)), -1, kept.origin).signature

    def serving(self, models: list[Trained]) -> dict[int, Trained]:
        """Each origin's latest model, unless that is older than any block of the backtest is long."""
        origins = self.sample.origins
        found: dict[int, Trained] = {}
        for one in sorted(models, key=lambda one: (one.origin, one.effort)):
            ages = origins.frequency.distance(one.origin, pd.Series(self.dates))
            served = (ages >= 0) & (ages <= max(CONSECUTIVE, origins.steps))
            found |= dict.fromkeys(np.flatnonzero(served).tolist(), one)
        return found

    def unserved(self, models: list[Trained], oldest: int) -> Iterator[list[int]]:
        """The origins of each block that need a model, and may have enough sales for one."""
        origins, serving = self.sample.origins, self.serving(models)
        today = serving.pop(len(origins) - 1, None)
        if today and today.effort == 1 and origins.frequency.distance(today.origin, self.dates[-1]) < oldest:
            serving[len(origins) - 1] = today
        for block in origins.blocks(CONSECUTIVE):
            if wanted := [at for at in block.tolist() if at not in serving and self._may_suffice(at)]:
                yield wanted

    def train(self, at: int, effort: float) -> Trained | None:
        """None if the sample had too few sales of the learner's family."""
        candidate, origins, name = self.entrant.candidate, self.sample.origins, self.entrant.name
        if not isinstance(candidate, Learner):
            booster = retail_booster(self.sample, at, self.dates[at])
            return Trained(name, self.dates[at], effort, booster.signature, booster.train(effort))
        history = Known.of(self.sample.histories, at, self._may_teach(at), self.damp).history
        values = history.values[history.family == candidate.family]
        if np.isfinite(values).sum() < candidate.periods_needed:
            return None
        pooled = candidate.make(origins.steps, origins.frequency)
        return Trained(name, self.dates[at], effort, pooled.signature, pooled.train(values, effort))

    def _may_suffice(self, at: int) -> bool:
        candidate, panel, length = self.entrant.candidate, self.sample.panel, self.sample.origins.lengths[at]
        if isinstance(candidate, Retail):
            return (panel.observed[:, :length] > 0).sum() >= candidate.periods_needed
        assert isinstance(candidate, Learner)
        return np.isfinite(panel.values[self._may_teach(at), :length]).sum() >= candidate.periods_needed

    def _may_teach(self, at: int) -> np.ndarray:
        """(series,): rules out some of those that are not of the learner's family, which is slow to find."""
        assert isinstance(self.entrant.candidate, Learner)
        if self.entrant.candidate.family == Family.SPARSE:
            return self.sample.histories.sold_nothing(at)
        return np.ones(len(self.sample.panel.ids), bool)


@dataclass(frozen=True)
class TrainingJob:
    """Trains at the first of its origins that has enough sales."""

    trainer: Trainer
    origins: list[int]

    @property
    def effort(self) -> float:
        return 1.0 if self.origins[-1] == len(self.trainer.sample.origins) - 1 else BACKTEST_EFFORT


def run_training_job(job: TrainingJob) -> Trained | Failure | None:
    try:
        return next(filter(None, (job.trainer.train(at, job.effort) for at in job.origins)), None)
    except Exception as error:  # the other candidates can still forecast these series
        return raised(error)
