"""A panel's demand as it could be known at each origin: baseline histories, and the effects to come."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from previsa.models.drivers.baseline import baseline_sales
from previsa.models.drivers.effects import LEAST_FACTOR, Effects, learn_effects
from previsa.models.panel import Panel
from previsa.models.panel.origins import CONSECUTIVE, Origins


@dataclass(frozen=True)
class Histories:
    """What a job needs to make the baseline of some series at any origin. Its rows are independent."""

    sales: np.ndarray  # (series, time)
    available: np.ndarray | None
    origins: Origins
    # For each origin: the factors and the season of its `Effects`. Origins share them.
    factors: tuple[np.ndarray, ...] = ()
    seasons: tuple[np.ndarray, ...] = ()
    drivers: tuple[np.ndarray, ...] = ()  # for each driver, (series or 1, time) with the plan

    def at(self, origin: int, rows: np.ndarray) -> np.ndarray:
        """(row, time) up to the origin. NaN before each launch, and nowhere else."""
        known = np.s_[rows, : self.origins.lengths[origin]]
        if not self.factors:
            return self.sales[known]
        available = None if self.available is None else self.available[known]
        factor, season = self.factors[origin][known], self.seasons[origin][known]
        return baseline_sales(self.sales[known], available, factor, season, self.origins.frequency)

    def sold_nothing(self, origin: int) -> np.ndarray:
        """(series,): whether it had a period with no sale, other than a closure or an empty shelf."""
        known = np.s_[:, : self.origins.lengths[origin]]
        idle = self.sales[known] <= 0
        if self.factors:
            idle &= self.factors[origin][known] >= LEAST_FACTOR
            idle &= self.available is None or self.available[known] > 0
        return np.any(idle, axis=1)

    def take(self, rows: np.ndarray) -> "Histories":
        taken = {id(whole): whole[rows] for whole in {id(a): a for a in self.factors + self.seasons}.values()}
        return replace(
            self,
            sales=self.sales[rows],
            available=None if self.available is None else self.available[rows],
            factors=tuple(taken[id(whole)] for whole in self.factors),
            seasons=tuple(taken[id(whole)] for whole in self.seasons),
            drivers=tuple(values if len(values) == 1 else values[rows] for values in self.drivers),
        )

    def with_effects(self, origin: int, row: int, baseline: np.ndarray) -> np.ndarray:
        """Demand, for a model that finds the effects for itself. `baseline` ends at the origin."""
        length = self.origins.lengths[origin]
        return baseline * self.factors[origin][row, length - len(baseline) : length]

    def regressors(self, row: int) -> np.ndarray:
        """(time, driver)"""
        return np.column_stack([values[row if len(values) > 1 else 0] for values in self.drivers]).astype(
            float
        )


@dataclass(frozen=True)
class Demand:
    """Effects are learnt for each block of origins at its oldest, and for the present on its own."""

    panel: Panel
    origins: Origins
    region: str | None = None
    # Whether days and weeks get a calendar that nobody asked for. A user's own choice of models does not.
    with_calendar: bool = True
    # The effects, where they were learnt from a larger panel.
    given: list[Effects] | None = None

    @property
    def is_plain(self) -> bool:
        """Whether sales are demand, with nothing to explain."""
        panel = self.panel
        dated = self.with_calendar and panel.frequency.days
        return not (panel.drivers or self.region or panel.available is not None or dated)

    @cached_property
    def effects(self) -> list[Effects]:
        """For each origin. Empty for a plain panel."""
        if self.given is not None:
            return self.given
        learnt: list[Effects] = []
        for block in [] if self.is_plain else self.origins.blocks(CONSECUTIVE):
            first, last = self.origins.lengths[block[[0, -1]]]
            span, with_calendar = last + self.origins.steps, self.with_calendar or bool(self.region)
            learnt += [learn_effects(self.panel, first, span, self.region, with_calendar)] * len(block)
        return learnt

    def take(self, rows: np.ndarray) -> "Demand":
        taken = {key: whole.take(rows) for key, whole in {id(one): one for one in self.effects}.items()}
        return replace(self, panel=self.panel.take(rows), given=[taken[id(one)] for one in self.effects])

    @property
    def launched(self) -> np.ndarray:
        """(series, origin)"""
        return ~np.isnan(self.panel.values[:, self.origins.lengths - 1])

    def effects_at(self, origin: int) -> Effects:
        """For a plain panel, its season alone, which is learnt from the series at hand."""
        span = self.origins.lengths[-1] + self.origins.steps
        if self.is_plain:
            return learn_effects(self.panel, self.origins.lengths[origin], span, None, with_calendar=False)
        return self.effects[origin]

    @cached_property
    def histories(self) -> Histories:
        return Histories(
            self.panel.values,
            self.panel.available,
            self.origins,
            tuple(effects.factor for effects in self.effects),
            tuple(effects.season for effects in self.effects),
            tuple(plan.driver.values for last in self.effects[-1:] for plan in last.plans),
        )

    @cached_property
    def baseline(self) -> np.ndarray:
        """(series, time), as it is known at present."""
        return self.histories.at(-1, np.arange(len(self.panel.ids)))

    @cached_property
    def factors(self) -> np.ndarray:
        """(series, origin, step): what a forecast of the baseline is multiplied by. 0 where nothing sells."""
        return self._by_origin(self.factors_at)

    @cached_property
    def uplifts(self) -> np.ndarray:
        """The part of `factors` that is due to the drivers' leaving their regular levels."""
        return self._by_origin(self.uplifts_at)

    def factors_at(self, origin: int) -> np.ndarray:
        return self._ahead(origin, [effects.factor for effects in self.effects])

    def uplifts_at(self, origin: int) -> np.ndarray:
        return self._ahead(origin, [effects.uplift for effects in self.effects])

    def _ahead(self, origin: int, by_origin: list[np.ndarray]) -> np.ndarray:
        length, steps = self.origins.lengths[origin], self.origins.steps
        if not by_origin:
            return np.broadcast_to(np.float32(1), (len(self.panel.ids), steps))
        return by_origin[origin][:, length : length + steps]

    def _by_origin(self, ahead: Callable[[int], np.ndarray]) -> np.ndarray:
        if not self.effects:
            return np.broadcast_to(
                np.float32(1), (len(self.panel.ids), len(self.origins), self.origins.steps)
            )
        return np.stack([ahead(origin) for origin in range(len(self.origins))], axis=1)
