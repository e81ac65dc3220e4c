"""Every candidate's forecasts for one shard from every origin, and the jobs that make them."""

from collections.abc import Iterator, Mapping

import numpy as np

from previsa.models.candidates import Learner, Local, Retail, Structural
from previsa.models.panel.batches import BatchRunner
from previsa.models.panel.origins import CONSECUTIVE
from previsa.models.tournament.fitting import Failure, Fitted, LocalJob, blocks_for, fallback
from previsa.models.tournament.knowledge import Knowledge, Known, in_jobs
from previsa.models.tournament.learners import Serving
from previsa.models.tournament.lineup import Entrant
from previsa.models.tournament.pooling import PooledJob, RetailJob
from previsa.settings.forecasting import ForecastSettings

BATCH_SECONDS = 4.0
# About what one forecast costs, beside any fit of its own. It sizes the batches and gives the time left.
FORECAST_SECONDS = 0.0002

Job = LocalJob | PooledJob | RetailJob


class Backtest:
    def __init__(
        self,
        knowledge: Knowledge,
        entrants: list[Entrant],
        learners: Mapping[str, Serving],
        settings: ForecastSettings,
    ):
        self.knowledge, self.demand, self.learners = knowledge, knowledge.demand, learners
        self.panel, self.origins = self.demand.panel, self.demand.origins
        self.entrants, self.settings, self.launched = entrants, settings, self.demand.launched
        self.priors = np.array([entrant.priors for entrant in entrants]).T  # (family, candidate)
        shape = (*self.launched.shape, self.origins.steps)
        self.paths = {entrant.name: np.full(shape, np.nan) for entrant in entrants}
        self.fallback = np.full(shape, np.nan)
        self.family = np.full(self.launched.shape, -1)
        self.failures: dict[tuple[int, str], Failure] = {}

    def prepare(self, needed: np.ndarray) -> list[Known]:
        """Finds the family and the fallback of the `needed` (series, origin)."""
        known = self.knowledge.of(needed)
        for one in known:
            self.family[one.rows, one.at] = one.history.family
            recent = fallback(one.history.values, self.origins.steps)
            self.fallback[one.rows, one.at] = recent * self.demand.factors[one.rows, one.at]
        return known

    def fill(self, known: list[Known], wanted: np.ndarray, run_batches: BatchRunner) -> None:
        """Makes the `wanted` (series, candidate, origin) forecasts, where the candidate enters."""
        wanted = wanted & (self.priors[self.family] > 0).transpose(0, 2, 1)
        for column, entrant in enumerate(self.entrants):
            if entrant.name in self.learners:
                wanted[:, column] &= np.isin(np.arange(len(self.origins)), list(self.learners[entrant.name]))
        # The longest jobs go first, so that the workers finish together.
        timed = [
            *self._retail_jobs(wanted),
            *self._pooled_jobs(known, wanted),
            *self._local_jobs(known, wanted),
        ]
        jobs, seconds = [job for job, _ in timed], [seconds for _, seconds in timed]
        for fitted in run_batches("Tournament", run_job, jobs, seconds):
            self._take(fitted)

    def _take(self, fitted: Fitted) -> None:
        with_effects = {entrant.name for entrant in self.entrants if self._sees_effects(entrant)}
        for name, rows, at, paths in fitted.made:
            factors = (
                1 if name in with_effects else np.where(np.isinf(paths), 1, self.demand.factors[rows, at])
            )
            self.paths[name][rows, at] = paths * factors
        self.failures.update(fitted.failures)

    def _sees_effects(self, entrant: Entrant) -> bool:
        """The other candidates forecast the baseline."""
        candidate = entrant.candidate
        takes_drivers = isinstance(candidate, Local) and candidate.takes_drivers and bool(self.panel.drivers)
        return takes_drivers or isinstance(candidate, Retail)

    def _entered(self, wanted: np.ndarray, *kinds: type) -> tuple[list[Entrant], np.ndarray]:
        columns = [at for at, entrant in enumerate(self.entrants) if isinstance(entrant.candidate, kinds)]
        return [self.entrants[column] for column in columns], wanted[:, columns]

    def _retail_jobs(self, wanted: np.ndarray) -> Iterator[tuple[Job, float]]:
        entrants, wanted = self._entered(wanted, Retail)
        for column, entrant in enumerate(entrants):
            for block in self.origins.blocks(CONSECUTIVE):
                cells = wanted[:, column] & np.isin(np.arange(len(self.origins)), block)
                if len(rows := np.flatnonzero(cells.any(axis=1))):
                    # A plain panel's season is learnt in the job, and so from all the series.
                    rows = rows if self.demand.effects else np.arange(len(cells))
                    serving = self.learners[entrant.name]
                    job = RetailJob(entrant.name, rows, self.demand.take(rows), cells[rows], serving)
                    yield job, FORECAST_SECONDS * cells.sum()

    def _pooled_jobs(self, known: list[Known], wanted: np.ndarray) -> Iterator[tuple[Job, float]]:
        entrants, wanted = self._entered(wanted, Structural, Learner)
        for some in in_jobs([one for one in known if wanted[:, :, one.at].any()]):
            forecasts = sum(len(one.rows) * wanted[:, :, one.at].any(axis=0).sum() for one in some)
            yield PooledJob(some, self.origins, entrants, wanted, self.learners), FORECAST_SECONDS * forecasts

    def _local_jobs(self, known: list[Known], wanted: np.ndarray) -> Iterator[tuple[Job, float]]:
        entrants, wanted = self._entered(wanted, Local)
        seconds, needed = FORECAST_SECONDS * wanted.sum(axis=(1, 2)), wanted.sum(axis=1) > 0
        for column, entrant in enumerate(entrants):
            assert isinstance(entrant.candidate, Local)
            blocks = blocks_for(entrant.candidate, self.origins)
            seconds += entrant.seconds * sum(wanted[:, column, block].any(axis=1) for block in blocks)
        for rows in batches(seconds, self.settings.batch_size):
            histories = [{one.at: one.of_row(row) for one in known if needed[row, one.at]} for row in rows]
            job = LocalJob(rows, self.demand.histories.take(rows), histories, entrants, wanted[rows])
            yield job, seconds[rows].sum()


def batches(seconds: np.ndarray, most: int) -> Iterator[np.ndarray]:
    """The rows that cost anything, in batches of about BATCH_SECONDS and at most `most` rows."""
    rows = np.flatnonzero(seconds)
    if len(rows):
        batch = (np.cumsum(seconds[rows]) - seconds[rows]) // BATCH_SECONDS
        for part in np.split(rows, np.flatnonzero(np.diff(batch)) + 1):
            yield from np.array_split(part, -(-len(part) // most))


def run_job(job: Job) -> Fitted:
    return job.run()
