"""Every candidate's forecasts from every origin, and the jobs that make them."""

from collections.abc import Iterator

import numpy as np

from previsa.models.batches import BatchRunner
from previsa.models.candidates import Learner, Local, Structural
from previsa.models.panel import Panel
from previsa.models.tournament.fitting import Failure, Fitted, LocalJob, blocks_for
from previsa.models.tournament.lineup import Entrant
from previsa.models.tournament.origins import CONSECUTIVE, Origins
from previsa.models.tournament.pooling import PooledJob
from previsa.settings.forecasting import ForecastSettings

# Series that share one structural prior. It is fixed, so that no number depends on the batch size.
POOL_SERIES = 500
BATCH_SECONDS = 2.0
# Training a learner at an old origin is worth it only if this share of the series lack its forecasts.
RETRAIN_SHARE = 0.2


class Field:
    def __init__(self, panel: Panel, origins: Origins, entrants: list[Entrant], settings: ForecastSettings):
        self.panel, self.origins, self.entrants, self.settings = panel, origins, entrants, settings
        self.launched = ~np.isnan(panel.values[:, origins.lengths - 1])
        shape = (*self.launched.shape, origins.steps)
        self.paths = {entrant.name: np.full(shape, np.nan) for entrant in entrants}
        self.fallback = np.full(shape, np.nan)
        self.family = np.full(self.launched.shape, -1)
        self.failures: dict[tuple[int, str], Failure] = {}
        self.calendar = panel.frequency.periods(panel.periods[0], len(panel.periods) + origins.steps)

    def entered(self, kind: type) -> list[Entrant]:
        return [entrant for entrant in self.entrants if isinstance(entrant.candidate, kind)]

    def fill(self, needed: np.ndarray, family: np.ndarray, run_batches: BatchRunner) -> None:
        """Makes the forecasts for `needed` (series, origin) that are not made yet."""
        needed = needed & self.launched & (self.family < 0)
        # The longest jobs go first, so that the workers finish together.
        jobs = [
            *self._learner_jobs(needed, family),
            *self._structural_jobs(needed),
            *self._local_jobs(needed),
        ]
        if jobs:
            for job, fitted in zip(jobs, run_batches("Tournament", run_job, jobs), strict=True):
                self._take(job, fitted)

    def _take(self, job: LocalJob | PooledJob, fitted: Fitted) -> None:
        rows, at = np.nonzero(job.needed)
        for name, paths in fitted.paths.items():
            self.paths[name][job.rows[rows], at] = paths[rows, at]
        if fitted.family is not None and fitted.fallback is not None:
            self.family[job.rows[rows], at] = fitted.family[rows, at]
            self.fallback[job.rows[rows], at] = fitted.fallback[rows, at]
        self.failures.update(fitted.failures)

    def _learner_jobs(self, needed: np.ndarray, family: np.ndarray) -> Iterator[PooledJob]:
        rows = np.arange(len(needed))
        for block in self.origins.blocks(CONSECUTIVE)[::-1]:
            for entrant in self.entered(Learner):
                learner = entrant.candidate
                assert isinstance(learner, Learner)
                members = family == learner.family
                lacking = (needed & np.isnan(self.paths[entrant.name][:, :, 0]))[members].sum(axis=0)
                wanted = np.isin(np.arange(len(self.origins)), block) & (
                    lacking > RETRAIN_SHARE * members.sum()
                )
                if wanted.any() and np.isfinite(self.panel.values).sum() >= learner.periods_needed:
                    yield self._pooled(rows, self.launched & wanted, [entrant])

    def _structural_jobs(self, needed: np.ndarray) -> Iterator[PooledJob]:
        if entrants := self.entered(Structural):
            for pool in np.array_split(np.arange(len(needed)), -(-len(needed) // POOL_SERIES)):
                if needed[pool].any():
                    yield self._pooled(pool, needed[pool], entrants)

    def _pooled(self, rows: np.ndarray, needed: np.ndarray, entrants: list[Entrant]) -> PooledJob:
        sales, damp = self.panel.values[rows], self.settings.damp_outliers
        return PooledJob(rows, sales, needed, self.origins, damp, entrants, self.calendar)

    def _local_jobs(self, needed: np.ndarray) -> Iterator[LocalJob]:
        entrants = self.entered(Local)
        seconds = 0.001 * needed.sum(axis=1)
        for entrant in entrants:
            assert isinstance(entrant.candidate, Local)
            fits = sum(needed[:, block].any(axis=1) for block in blocks_for(entrant.candidate, self.origins))
            seconds += fits * entrant.candidate.seconds
        for rows in batches(seconds, self.settings.batch_size):
            sales, damp = self.panel.values[rows], self.settings.damp_outliers
            yield LocalJob(rows, sales, needed[rows], self.origins, damp, entrants)


def batches(seconds: np.ndarray, most: int) -> Iterator[np.ndarray]:
    """The rows that cost anything, in batches of about BATCH_SECONDS and at most `most` rows."""
    rows = np.flatnonzero(seconds)
    if len(rows):
        batch = (np.cumsum(seconds[rows]) - seconds[rows]) // BATCH_SECONDS
        for part in np.split(rows, np.flatnonzero(np.diff(batch)) + 1):
            yield from np.array_split(part, -(-len(part) // most))


def run_job(job: LocalJob | PooledJob) -> Fitted:
    return job.run()
