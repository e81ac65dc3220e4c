"""What young series borrow from their groups. Those span the shards, so this comes before them."""

from dataclasses import dataclass, replace

import numpy as np

from previsa.models.candidates.kinship import BORROWING_YEARS, MOST_PEERS, follow_groups, group_numbers
from previsa.models.drivers.demand import Demand, Histories
from previsa.models.panel.batches import BatchRunner, OnDemand
from previsa.models.panel.shards import stable_sample
from previsa.models.preparation.demand import Family
from previsa.models.tournament.hypotheses import Claim
from previsa.models.tournament.knowledge import Known

BORROWERS_IN_A_JOB = 10_000


@dataclass(frozen=True)
class KinshipJob:
    rows: np.ndarray
    sales: Histories
    young: np.ndarray  # (series, origin)
    groups: np.ndarray  # (series, attribute)
    peers: np.ndarray  # (series,) of bool
    damp: bool


def kinship_claims(demand: Demand, unknown: np.ndarray, damp: bool, run_batches: BatchRunner) -> list[Claim]:
    """For the `unknown` (series, origin) forecasts. Each job has the same peers, so jobs change no number."""
    panel, origins = demand.panel, demand.origins
    groups = group_numbers(panel.attributes, len(panel.ids))
    grouped, sold = np.flatnonzero(groups.max(axis=1, initial=-1) >= 0), panel.values > 0
    on_sale = origins.lengths - np.where(sold.any(axis=1), sold.argmax(axis=1), sold.shape[1])[:, None]
    young = unknown & demand.launched & (on_sale < BORROWING_YEARS[1] * origins.frequency.periods_a_year)
    peers, borrowers = (
        grouped[stable_sample(panel.ids[grouped], MOST_PEERS)],
        grouped[young[grouped].any(axis=1)],
    )

    def job(start: int) -> KinshipJob:
        rows = np.union1d(some := borrowers[start : start + BORROWERS_IN_A_JOB], peers)
        wanted = young[rows] & np.isin(rows, some)[:, None]
        return KinshipJob(rows, demand.histories.take(rows), wanted, groups[rows], np.isin(rows, peers), damp)

    jobs = OnDemand(job, range(0, len(borrowers), BORROWERS_IN_A_JOB))
    return [claim for claims in run_batches("Young series", run_kinship_job, jobs) for claim in claims]


def run_kinship_job(job: KinshipJob) -> list[Claim]:
    claims, origins = [], job.sales.origins
    for at in np.flatnonzero(job.young.any(axis=0)).tolist():
        known = Known.of(job.sales, at, job.young[:, at] | job.peers, job.damp)
        alive = known.history.family != Family.DEAD
        if len(rows := known.rows[alive]):
            values = known.history.values[alive]
            followed = follow_groups(
                values, job.groups[rows], job.peers[rows], origins.steps, origins.frequency
            )
            claim = Claim.of("GroupProfile", rows, at, *followed)
            claim = claim.among(job.young[claim.rows, at])
            claims.append(replace(claim, rows=job.rows[claim.rows]))
    return claims
