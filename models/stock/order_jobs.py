"""Plans and simulates the orders in batches, each from one shard."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from previsa.models.panel import Panel
from previsa.models.panel.batches import BatchRunner, OnDemand
from previsa.models.stock.orders import plan_orders
from previsa.models.stock.simulation import simulate
from previsa.models.tournament import Tournament
from previsa.models.uncertainty.backtested import Backtested
from previsa.models.uncertainty.calibration import Calibration
from previsa.models.uncertainty.distribution import Distribution
from previsa.models.uncertainty.lessons import Lessons

# It is fixed, because a sum over an item's receipts rounds by how many the others have.
ITEMS_IN_A_JOB = 1000


@dataclass(frozen=True)
class OrderJob:
    items: pd.DataFrame
    receipts: pd.DataFrame
    panel: Panel
    final: Distribution
    modelled: Distribution  # before the overrides
    backtested: Backtested
    lessons: Lessons
    cover: float


def order_in_batches(
    items: pd.DataFrame,
    receipts: pd.DataFrame,
    tournament: Tournament,
    final: Distribution,
    cover: float,
    run_batches: BatchRunner,
) -> Sequence[dict[str, pd.DataFrame]]:
    """Parts of the three tables of orders. The index of `items` is their row in the panel."""

    def job(rows: np.ndarray) -> OrderJob:
        some, panel = items.loc[rows], tournament.demand.panel.take(rows)
        awaited, modelled = (
            receipts[receipts["unique_id"].isin(panel.ids)],
            tournament.distribution.take(rows),
        )
        backtested = tournament.backtested(rows)
        return OrderJob(
            some, awaited, panel, final.take(rows), modelled, backtested, tournament.lessons, cover
        )

    by_shard = [np.intersect1d(rows, items.index) for rows in tournament.past.rows]
    parts = [
        rows[at : at + ITEMS_IN_A_JOB] for rows in by_shard for at in range(0, len(rows), ITEMS_IN_A_JOB)
    ]
    return run_batches("Orders", run_order_job, OnDemand(job, parts), list(map(len, parts)))


def run_order_job(job: OrderJob) -> dict[str, pd.DataFrame]:
    items = job.items.reset_index(drop=True)
    orders, projected = plan_orders(items, job.receipts, job.panel, job.final, job.modelled)
    calibration = Calibration(job.backtested, job.lessons)
    return {
        "orders": orders.set_axis(job.items.index),
        "projected_stock": projected,
        "simulation": simulate(items, job.panel, calibration, job.modelled.whole, job.cover),
    }
