"""What a backtest is too slow to show: launches, first seasons, declines and silences.

A hypothesis fits few series, and those only for a time, so it gets no lasting weight in a recipe. At every
origin it claims a share of the forecast, by the evidence in the history until then.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from previsa.models.candidates.decline import decline
from previsa.models.candidates.kinship import BORROWING_YEARS, follow_groups, group_numbers
from previsa.models.drivers.demand import Demand
from previsa.models.panel import Panel
from previsa.models.panel.batches import BatchRunner
from previsa.models.preparation.demand import Family, PreparedSales
from previsa.models.preparation.peaks import repeat_peak
from previsa.models.preparation.silence import Returns, median_share, return_chance, stop_discount
from previsa.models.tournament.pooling import PooledJob, pools
from previsa.models.tournament.state import CHANCE, LEVEL, RECIPE, TournamentState, as_kept
from previsa.settings.forecasting import ForecastSettings

# Each takes its share from those before it: a fall that a season explains is no decline.
HYPOTHESES = ("Decline", "GroupProfile", "RepeatedPeak", "Return", "Zero")
# A smaller weight is dropped, so that an ordinary series' recipe is left as it is.
LEAST_WEIGHT = 0.03
# The older series that lend their seasons and launch curves.
MOST_PEERS = 5000
NAMED = 10


@dataclass(frozen=True)
class Claim:
    """At one origin, a hypothesis takes `weight` of the forecasts that `rows` had so far."""

    name: str
    rows: np.ndarray  # of the panel
    at: int
    weight: np.ndarray  # (row, step)
    paths: np.ndarray  # (row, step)


@dataclass(frozen=True)
class Findings:
    claims: list[Claim]
    silent: list[tuple[np.ndarray, int, Returns]]  # rows of the panel, their origin, and what they may sell


def weigh_hypotheses(
    state: TournamentState,
    unknown: np.ndarray,
    demand: Demand,
    settings: ForecastSettings,
    run_batches: BatchRunner,
    *,
    may_claim: bool,
) -> TournamentState:
    """`state` with the hypotheses in its forecasts from the `unknown` (series, origin), which are new.

    Unless they `may_claim`, the forecasts stay as the user's models made them, and only the chances of the
    silent series are added.
    """
    panel, origins, factors = demand.panel, demand.origins, demand.factors
    jobs = list(_jobs(demand, unknown, settings.damp_outliers, may_claim))
    recipe = state.paths[RECIPE].copy()
    chance, level = (np.where(unknown[:, :, None], np.nan, kept) for kept in state.returns(origins))
    shares: dict[str, np.ndarray] = {}
    found = run_batches("Life cycles", run_hypothesis_job, jobs)
    for rows, at, returns in (one for findings in found for one in findings.silent):
        chance[rows, at], level[rows, at] = returns.chance, returns.level * factors[rows, at]
    claims = [claim for findings in found for claim in findings.claims]
    for claim in sorted(claims, key=lambda claim: HYPOTHESES.index(claim.name)):
        cells = claim.rows, claim.at
        recipe[cells] += claim.weight * (claim.paths * factors[cells] - recipe[cells])
        if claim.at == len(origins) - 1:
            taken = claim.weight.mean(axis=1)
            for share in shares.values():
                share[claim.rows] *= 1 - taken
            shares.setdefault(claim.name, np.zeros(len(recipe)))[claim.rows] += taken
    paths = state.paths | {RECIPE: as_kept(recipe), CHANCE: as_kept(chance), LEVEL: as_kept(level)}
    return replace(
        state, paths=paths, recipes=state.board, board=_with_shares(state.board, panel.ids, shares)
    )


def _jobs(
    demand: Demand, unknown: np.ndarray, damp: bool, may_claim: bool
) -> Iterator["KinshipJob | LifeCycleJob"]:
    panel, origins, sales = demand.panel, demand.origins, demand.histories
    groups = group_numbers(panel.attributes, len(panel.ids))
    on_sale = np.logical_or.accumulate(panel.values > 0, axis=1).cumsum(axis=1)[:, origins.lengths - 1]
    grouped = groups.max(axis=1, initial=-1) >= 0
    young = unknown & grouped[:, None] & (on_sale < BORROWING_YEARS[1] * origins.frequency.periods_a_year)
    if may_claim and young.any():
        peers = grouped & (grouped.cumsum() % -(-grouped.sum() // MOST_PEERS) == 0)
        rows = np.flatnonzero(young.any(axis=1) | peers)
        yield KinshipJob(rows, sales.take(rows), young[rows], origins, damp, groups[rows], peers[rows])
    for rows in pools(len(panel.ids)):
        if unknown[rows].any():
            yield LifeCycleJob(rows, sales.take(rows), unknown[rows], origins, damp, may_claim)


def _with_shares(board: pd.DataFrame, ids: np.ndarray, shares: dict[str, np.ndarray]) -> pd.DataFrame:
    """The leaderboard with a row for each hypothesis that has a share, and the rest left to the recipe."""
    left = np.maximum(1 - sum(shares.values(), np.zeros(len(ids))), 0)
    parts = [board.assign(weight=board["weight"] * left[pd.Index(ids).get_indexer(board["unique_id"])])]
    for name, share in shares.items():
        if share.any():
            rows = {"unique_id": ids[share > 0], "model": name, "weight": share[share > 0]}
            parts.append(pd.DataFrame(rows).assign(status="ok", failure=""))
    return pd.concat(parts, ignore_index=True)


@dataclass(frozen=True)
class _HypothesisJob(PooledJob):
    def _claim(self, name: str, rows: np.ndarray, at: int, weight: np.ndarray, paths: np.ndarray) -> Claim:
        """From weights by row, or by row and step. `rows` are the job's."""
        weight = np.broadcast_to(weight if weight.ndim == 2 else weight[:, None], paths.shape)
        made = self.needed[rows, at] & (weight.max(axis=1) >= LEAST_WEIGHT) & np.isfinite(paths).all(axis=1)
        return Claim(name, self.rows[rows[made]], at, weight[made], paths[made])


@dataclass(frozen=True)
class KinshipJob(_HypothesisJob):
    groups: np.ndarray  # (series, attribute)
    peers: np.ndarray  # (series,) of bool

    def run(self) -> Findings:
        claims = []
        for at, rows, history in self._histories(self.peers):
            alive = history.family != Family.DEAD
            rows, values = rows[alive], history.values[alive]
            if len(rows):
                steps, frequency = self.origins.steps, self.origins.frequency
                followed = follow_groups(values, self.groups[rows], self.peers[rows], steps, frequency)
                claims.append(self._claim("GroupProfile", rows, at, *followed))
        return Findings(claims, [])


@dataclass(frozen=True)
class LifeCycleJob(_HypothesisJob):
    may_claim: bool

    def run(self) -> Findings:
        findings, steps, frequency = Findings([], []), self.origins.steps, self.origins.frequency
        for at, rows, history in self._histories(self._companions()):
            if self.may_claim:
                alive = (history.family != Family.DEAD) & self.needed[rows, at]
                for name, hypothesis in (("Decline", decline), ("RepeatedPeak", repeat_peak)):
                    weighed = hypothesis(history.values[alive], steps, frequency)
                    findings.claims.append(self._claim(name, rows[alive], at, *weighed))
            self._follow_silences(rows, at, history, findings)
        return findings

    def _follow_silences(self, rows: np.ndarray, at: int, history: PreparedSales, findings: Findings) -> None:
        silences, steps, frequency = history.silences, self.origins.steps, self.origins.frequency
        runs = silences.ongoing & (history.silent & self.needed[rows, at])[silences.rows]
        silent, dead = silences.rows[runs], history.family == Family.DEAD
        chance = return_chance(silences, runs, steps, frequency)
        level = np.broadcast_to(silences.before[runs, None], chance.shape)
        findings.silent.append((self.rows[rows[silent]], at, Returns(chance, level)))
        if not self.may_claim:
            return
        # The candidates forecast nothing for a dead series, and the others as if they stayed on sale.
        likely = median_share(chance) * dead[silent, None]
        findings.claims.append(self._claim("Return", rows[silent], at, likely, level))
        if self.damp:
            absent = stop_discount(history.values, silences, steps, frequency)
            absent[silent] = 1 - chance
            absent[dead] = 0
            findings.claims.append(self._claim("Zero", rows, at, absent, np.zeros_like(absent)))


def run_hypothesis_job(job: KinshipJob | LifeCycleJob) -> Findings:
    return job.run()


def silence_warnings(panel: Panel, history: PreparedSales) -> list[str]:
    """Names the series that fell silent within the last year, the best sellers first."""
    silences, noun = history.silences, panel.frequency.noun
    runs = np.flatnonzero(
        silences.ongoing & history.silent[silences.rows] & (silences.lengths < panel.frequency.periods_a_year)
    )
    if not len(runs):
        return []
    largest = runs[np.argsort(-silences.before[runs], kind="stable")[:NAMED]]
    named = [
        f"{name} (for {length} {noun}{'s' if length > 1 else ''})"
        for name, length in zip(panel.ids[silences.rows[largest]], silences.lengths[largest], strict=True)
    ]
    more = f" and {len(runs) - NAMED} more" if len(runs) > NAMED else ""
    return [
        f"{len(runs)} series sold steadily and now nothing: {', '.join(named)}{more}. Dropped, or out of "
        "stock? The forecast allows for both. Give a dropped product a phase-out, and mark periods out of "
        "stock with --available. `silent_periods` in the series table has them all."
    ]
