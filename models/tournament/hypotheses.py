"""What a backtest is too slow to show: launches, first seasons, declines and silences.

A hypothesis fits few series, and those only for a time, so it gets no lasting weight in a recipe. At every
origin it claims a share of the forecast, by the evidence in the history until then.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from previsa.console import counted
from previsa.models.candidates.decline import decline
from previsa.models.panel import Panel
from previsa.models.panel.batches import BatchRunner
from previsa.models.panel.origins import Origins
from previsa.models.preparation.demand import Family
from previsa.models.preparation.peaks import repeat_peak
from previsa.models.preparation.silence import Returns, median_share, return_chance, stop_discount
from previsa.models.tournament.knowledge import Knowledge, Known, in_jobs
from previsa.models.tournament.state import CHANCE, LEVEL, RECIPE, TournamentState, as_kept

# Each takes its share from those before it: a fall that a season explains is no decline.
HYPOTHESES = ("Decline", "GroupProfile", "RepeatedPeak", "Return", "Zero")
# A smaller weight is dropped, so that an ordinary series' recipe is left as it is.
LEAST_WEIGHT = 0.03
NAMED = 10


@dataclass(frozen=True)
class Claim:
    """At one origin, a hypothesis takes `weight` of the forecasts that `rows` had so far."""

    name: str
    rows: np.ndarray
    at: int
    weight: np.ndarray  # (row, step)
    paths: np.ndarray  # (row, step)

    @classmethod
    def of(cls, name: str, rows: np.ndarray, at: int, weight: np.ndarray, paths: np.ndarray) -> "Claim":
        """From weights by row, or by row and step."""
        weight = np.broadcast_to(weight if weight.ndim == 2 else weight[:, None], paths.shape)
        worthwhile = (weight.max(axis=1) >= LEAST_WEIGHT) & np.isfinite(paths).all(axis=1)
        return cls(name, rows, at, weight, paths).among(worthwhile)

    def among(self, chosen: np.ndarray) -> "Claim":
        return replace(self, rows=self.rows[chosen], weight=self.weight[chosen], paths=self.paths[chosen])

    def in_shard(self, rows: np.ndarray) -> "Claim":
        own = self.among(np.isin(self.rows, rows))
        return replace(own, rows=rows.searchsorted(own.rows))


@dataclass(frozen=True)
class Findings:
    claims: list[Claim]
    silent: list[tuple[np.ndarray, int, Returns]]  # rows, their origin, and what they may sell


def weigh_hypotheses(
    state: TournamentState,
    unknown: np.ndarray,
    knowledge: Knowledge,
    kinship: list[Claim] | None,
    damp: bool,
    run_batches: BatchRunner,
) -> TournamentState:
    """`state` with the hypotheses in its forecasts from the `unknown` (series, origin), which are new.

    If `kinship` is None no hypothesis claims anything: the forecasts stay as the user's models made them, and
    only the chances of the silent series are added.
    """
    panel, origins, factors = knowledge.demand.panel, knowledge.demand.origins, knowledge.demand.factors
    may_claim = kinship is not None
    jobs = [
        LifeCycleJob(known, unknown, origins, damp, may_claim) for known in in_jobs(knowledge.of(unknown))
    ]
    recipe = state.paths[RECIPE].copy()
    chance, level = (np.where(unknown[:, :, None], np.nan, kept) for kept in state.returns(origins))
    shares: dict[str, np.ndarray] = {}
    found = list(run_batches("Life cycles", run_life_cycle_job, jobs))
    for rows, at, returns in (one for findings in found for one in findings.silent):
        chance[rows, at], level[rows, at] = returns.chance, returns.level * factors[rows, at]
    claims = [claim for findings in found for claim in findings.claims]
    claims += [claim.among(unknown[claim.rows, claim.at]) for claim in kinship or []]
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
class LifeCycleJob:
    known: list[Known]
    needed: np.ndarray  # (series, origin)
    origins: Origins
    damp: bool
    may_claim: bool

    def follow(self, known: Known, findings: Findings) -> None:
        history, at, steps, frequency = known.history, known.at, self.origins.steps, self.origins.frequency
        silences, needed, dead = history.silences, self.needed[known.rows, at], history.family == Family.DEAD
        runs = silences.ongoing & (history.silent & needed)[silences.rows]
        silent, chance = silences.rows[runs], return_chance(silences, runs, steps, frequency)
        level = np.broadcast_to(silences.before[runs, None], chance.shape)
        findings.silent.append((known.rows[silent], at, Returns(chance, level)))
        if not self.may_claim:
            return
        for name, hypothesis in (("Decline", decline), ("RepeatedPeak", repeat_peak)):
            weighed = hypothesis(history.values[needed & ~dead], steps, frequency)
            findings.claims.append(Claim.of(name, known.rows[needed & ~dead], at, *weighed))
        # The candidates forecast nothing for a dead series, and the others as if they stayed on sale.
        likely = median_share(chance) * dead[silent, None]
        findings.claims.append(Claim.of("Return", known.rows[silent], at, likely, level))
        if self.damp:
            absent = stop_discount(history.values, silences, steps, frequency)
            absent[silent] = 1 - chance
            absent[dead | ~needed] = 0
            findings.claims.append(Claim.of("Zero", known.rows, at, absent, np.zeros_like(absent)))


def run_life_cycle_job(job: LifeCycleJob) -> Findings:
    findings = Findings([], [])
    for known in job.known:
        job.follow(known, findings)
    return findings


def silence_warnings(panel: Panel, silent_periods: np.ndarray, levels: np.ndarray) -> list[str]:
    """Names the series that fell silent within the last year, those with the highest `levels` first."""
    rows = np.flatnonzero((silent_periods > 0) & (silent_periods < panel.frequency.periods_a_year))
    if not len(rows):
        return []
    largest = rows[np.argsort(-levels[rows], kind="stable")[:NAMED]]
    named = [
        f"{panel.ids[row]} (for {counted(silent_periods[row], panel.frequency.noun)})" for row in largest
    ]
    more = f" and {len(rows) - NAMED} more" if len(rows) > NAMED else ""
    return [
        f"{len(rows)} series sold steadily and now nothing: {', '.join(named)}{more}. Dropped, or out of "
        "stock? The forecast allows for both. Give a dropped product a phase-out, and mark periods out of "
        "stock with --available. `silent_periods` in the series table has them all."
    ]
