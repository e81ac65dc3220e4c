"""What was known of the series at each origin. It is prepared once, for all the candidates."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from previsa.models.drivers.demand import Demand, Histories
from previsa.models.panel.shards import stable_sample
from previsa.models.preparation.demand import PreparedSales, prepare

# Where only a few series need a forecast from an earlier origin, this many others join them for the priors.
COMPANIONS = 50
# A job takes origins until it has this many series' forecasts to make.
CELLS_IN_A_JOB = 6000


@dataclass(frozen=True)
class Known:
    at: int  # the origin
    rows: np.ndarray
    history: PreparedSales  # of those rows

    @classmethod
    def of(cls, sales: Histories, at: int, wanted: np.ndarray, damp: bool) -> "Known":
        """Of the `wanted` series that had been launched."""
        rows = np.flatnonzero(wanted & ~np.isnan(sales.sales[:, sales.origins.lengths[at] - 1]))
        return cls(at, rows, prepare(sales.at(at, rows), sales.origins.frequency, damp))

    def of_row(self, row: int) -> np.ndarray:
        """One series' history, from its launch."""
        values = self.history.values[self.rows.searchsorted(row)]
        return values[~np.isnan(values)]


class Knowledge:
    def __init__(self, demand: Demand, damp: bool) -> None:
        self.demand, self._damp, ids = demand, damp, demand.panel.ids
        self._companions = np.isin(np.arange(len(ids)), stable_sample(ids, COMPANIONS))
        # Always of every series, so that today's forecasts do not depend on which of them are contested.
        self.present = Known.of(demand.histories, len(demand.origins) - 1, np.ones(len(ids), bool), damp)
        self._known = {self.present.at: self.present}

    def of(self, needed: np.ndarray) -> list[Known]:
        """At each origin from which some of the (series, origin) forecasts are `needed`."""
        origins = np.flatnonzero(needed.any(axis=0)).tolist()
        for at in origins:
            if at not in self._known or needed[self._known[at].rows, at].sum() < needed[:, at].sum():
                wanted = needed[:, at] | self._companions
                self._known[at] = Known.of(self.demand.histories, at, wanted, self._damp)
        return [self._known[at] for at in origins]


def in_jobs(known: list[Known]) -> Iterator[list[Known]]:
    """Origins are independent, so how they are grouped changes no number."""
    jobs = np.cumsum([0, *(len(one.rows) for one in known)])[:-1] // CELLS_IN_A_JOB
    for job in np.unique(jobs):
        yield [one for one, number in zip(known, jobs, strict=True) if number == job]
