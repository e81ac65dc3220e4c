"""Every candidate's forecasts from every origin, and the jobs that make them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from previsa.models.candidates import Learner, Local, Retail, Structural
from previsa.models.drivers.demand import Demand
from previsa.models.panel.batches import BatchRunner
from previsa.models.panel.origins import CONSECUTIVE
from previsa.models.tournament.fitting import Failure, Fitted, LocalJob, Trained, blocks_for
from previsa.models.tournament.lineup import Entrant
from previsa.models.tournament.pooling import LearnerJob, StructuralJob, pools
from previsa.models.tournament.retail_job import RetailJob
from previsa.models.tournament.state import RETRAIN_SHARE, TournamentState, round_for_keeping
from previsa.settings.forecasting import ForecastSettings

BATCH_SECONDS = 2.0

Job = LocalJob | StructuralJob | LearnerJob | RetailJob


class Backtest:
    def __init__(self, demand: Demand, entrants: list[Entrant], settings: ForecastSettings):
        panel, origins, self.demand = demand.panel, demand.origins, demand
        self.panel, self.origins, self.entrants, self.settings = panel, origins, entrants, settings
        self.launched = ~np.isnan(panel.values[:, origins.lengths - 1])
        shape = (*self.launched.shape, origins.steps)
        self.paths = {entrant.name: np.full(shape, np.nan) for entrant in entrants}
        self.fallback = np.full(shape, np.nan)
        self.family = np.full(self.launched.shape, -1)
        self.failures: dict[tuple[int, str], Failure] = {}
        self.trained: dict[str, Trained] = {}

    def entered(self, *kinds: type) -> list[Entrant]:
        return [entrant for entrant in self.entrants if isinstance(entrant.candidate, kinds)]

    def pooled_paths(self) -> dict[str, np.ndarray]:
        """These are kept for the next run: to make them again for one series would take the whole panel."""
        return {
            entrant.name: self.paths[entrant.name] for entrant in self.entered(Structural, Learner, Retail)
        }

    def restore_state(self, state: TournamentState) -> None:
        self.paths.update({name: state.paths[name] for name in self.pooled_paths() if name in state.paths})
        self.trained = dict(state.trained)

    def fill(self, unknown: np.ndarray, contested: np.ndarray, run_batches: BatchRunner) -> None:
        """Makes every forecast for the `unknown` (series, origin), and what the `contested` series lack."""
        unknown = unknown & self.launched
        lacking = (unknown | contested[:, None]) & self.launched & (self.family < 0)
        # The longest jobs go first, so that the workers finish together.
        jobs: list[Job] = [
            *self._learner_jobs(unknown),
            *self._structural_jobs(unknown),
            *self._local_jobs(lacking),
        ]
        if jobs:
            for job, fitted in zip(jobs, run_batches("Tournament", run_job, jobs), strict=True):
                self._take(job, *fitted)
            for entrant in self.entered(Retail):
                unsuited = (np.array(entrant.priors)[self.family] == 0) & unknown
                self.paths[entrant.name][unsuited] = np.nan
            for paths in self.pooled_paths().values():
                round_for_keeping(paths)

    def _take(self, job: Job, fitted: Fitted, cells: dict[str, np.ndarray]) -> None:
        with_effects = {entrant.name for entrant in self.entrants if self._sees_effects(entrant)}
        rows, at = np.nonzero(job.needed)
        for name, made in fitted.paths.items():
            where = job.rows[rows[cells[name]]], at[cells[name]]
            if name not in with_effects:
                made = np.multiply(made, self.demand.factors[where], out=made.copy(), where=np.isfinite(made))
            self.paths[name][job.rows[rows], at] = np.nan
            self.paths[name][where] = made
        if fitted.family is not None and fitted.fallback is not None:
            where = job.rows[rows], at
            self.family[where] = fitted.family[rows, at]
            self.fallback[where] = fitted.fallback[rows, at] * self.demand.factors[where]
        self.failures.update(fitted.failures)
        self.trained.update(fitted.trained)

    def _sees_effects(self, entrant: Entrant) -> bool:
        """The other candidates forecast the baseline."""
        candidate = entrant.candidate
        takes_drivers = isinstance(candidate, Local) and candidate.takes_drivers and bool(self.panel.drivers)
        return takes_drivers or isinstance(candidate, Retail)

    def _learner_jobs(self, unknown: np.ndarray) -> Iterator[LearnerJob | RetailJob]:
        sales, damp = self.demand.histories, self.settings.damp_outliers
        worthwhile = unknown.sum(axis=0) > RETRAIN_SHARE * self.launched.sum(axis=0)
        for block in self.origins.blocks(CONSECUTIVE)[::-1]:
            needed = unknown & worthwhile & np.isin(np.arange(len(self.origins)), block)
            for entrant in self.entered(Learner):
                job = LearnerJob(np.arange(len(needed)), sales, needed, self.origins, damp, entrant)
                if job.is_feasible():
                    yield replace(job, kept=self.trained.get(entrant.name)) if needed[:, -1].any() else job
            for entrant in self.entered(Retail) if needed.any() else []:
                assert isinstance(entrant.candidate, Retail)
                known = self.panel.observed[:, : self.origins.lengths[block[0]]]
                if (known > 0).sum() >= entrant.candidate.periods_needed:
                    effects, kept = self.demand.effects_at(block[0]), self.trained.get(entrant.name)
                    yield RetailJob(entrant.name, self.panel, effects, needed, self.origins, kept)

    def _structural_jobs(self, unknown: np.ndarray) -> Iterator[StructuralJob]:
        entrants, damp = self.entered(Structural), self.settings.damp_outliers
        for rows in pools(len(unknown)):
            if entrants and unknown[rows].any():
                yield StructuralJob(
                    rows, self.demand.histories.take(rows), unknown[rows], self.origins, damp, entrants
                )

    def _local_jobs(self, needed: np.ndarray) -> Iterator[LocalJob]:
        entrants = self.entered(Local)
        seconds = 0.001 * needed.sum(axis=1)
        for entrant in entrants:
            assert isinstance(entrant.candidate, Local)
            fits = sum(needed[:, block].any(axis=1) for block in blocks_for(entrant.candidate, self.origins))
            seconds += fits * entrant.candidate.seconds
        for rows in batches(seconds, self.settings.batch_size):
            sales, damp = self.demand.histories.take(rows), self.settings.damp_outliers
            yield LocalJob(rows, sales, needed[rows], self.origins, damp, entrants)


def batches(seconds: np.ndarray, most: int) -> Iterator[np.ndarray]:
    """The rows that cost anything, in batches of about BATCH_SECONDS and at most `most` rows."""
    rows = np.flatnonzero(seconds)
    if len(rows):
        batch = (np.cumsum(seconds[rows]) - seconds[rows]) // BATCH_SECONDS
        for part in np.split(rows, np.flatnonzero(np.diff(batch)) + 1):
            yield from np.array_split(part, -(-len(part) // most))


def run_job(job: Job) -> tuple[Fitted, dict[str, np.ndarray]]:
    """The result with (cell, step) paths, and by candidate which of the needed cells those are.

    Most candidates enter for few series or origins, and all results are in memory at once.
    """
    fitted = job.run()
    needed = {name: paths[job.needed] for name, paths in fitted.paths.items()}
    cells = {name: ~np.isnan(paths[:, 0]) for name, paths in needed.items()}
    return replace(fitted, paths={name: paths[cells[name]] for name, paths in needed.items()}), cells
