"""Forecasts from several origins beside the sales that followed: all that the distribution is learnt from."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from previsa.models.drivers.demand import Demand
from previsa.models.panel.arrays import last
from previsa.models.panel.origins import Origins
from previsa.models.panel.shards import stable_sample
from previsa.models.preparation.silence import Returns

# The sample has as many series as have this many forecasts.
SAMPLED_FORECASTS = 250_000
CHUNK_SERIES = 1000
# Dividing by a smaller factor would magnify the noise of a period that is all but closed.
LEAST_FACTOR = 0.15


@dataclass(frozen=True)
class Backtested:
    """Arrays of forecasts are (series, origin, step), the present origin last."""

    ids: np.ndarray
    origins: Origins
    observed: np.ndarray  # (series, time): sales, and NaN where they do not show the whole demand
    paths: np.ndarray  # the forecasts; NaN before a launch
    factors: np.ndarray  # what drivers and the calendar multiplied each by; 0 where nothing can sell
    uplifts: np.ndarray  # the drivers' part of that
    # For a series that had fallen silent: the chance that it sells, and how much if it does. Else NaN.
    return_chance: np.ndarray
    return_level: np.ndarray
    # For each origin, the (series, time) factors that it saw in the history. Empty if there are none.
    past_factors: tuple[np.ndarray, ...] = ()

    @classmethod
    def of(cls, demand: Demand, paths: np.ndarray, returns: Returns | None = None) -> "Backtested":
        chance, level = (np.broadcast_to(one, paths.shape) for one in returns or (np.nan, np.nan))
        panel, past = demand.panel, tuple(effects.factor for effects in demand.effects)
        effects = demand.factors, demand.uplifts
        return cls(panel.ids, demand.origins, panel.observed, paths, *effects, chance, level, past)

    @cached_property
    def actuals(self) -> np.ndarray:
        return self.origins.actuals(self.observed)

    def take(self, rows: np.ndarray | slice) -> "Backtested":
        arrays = {
            part.name: getattr(self, part.name)[rows] for part in fields(self) if part.type is np.ndarray
        }
        # Origins share their factors, and so do the copies.
        taken = {key: whole[rows] for key, whole in {id(one): one for one in self.past_factors}.items()}
        return replace(self, **arrays, past_factors=tuple(taken[id(one)] for one in self.past_factors))

    def chunks(self) -> Iterator[tuple[slice, "Backtested"]]:
        for start in range(0, len(self.ids), CHUNK_SERIES):
            rows = slice(start, start + CHUNK_SERIES)
            yield rows, self.take(rows)

    def baseline(self, origin: int, periods: slice) -> np.ndarray:
        """Sales without the effects known at an origin."""
        return sales_over(self.observed, self.past_factors[origin] if self.past_factors else None, periods)

    def errors(self) -> np.ndarray:
        """NaN where there is none to learn from: a closed shop and a silent series follow other rules."""
        return np.where((self.factors > 0) & np.isnan(self.return_chance), self.actuals - self.paths, np.nan)

    def evidence(self, origin: int, lag: int = 0) -> np.ndarray:
        """(origin, step): the part of one period's evidence that each error carried at an origin."""
        return self.origins.hindsight(lag)[:, origin].reshape(self.paths.shape[1:])

    def never_sold(self, origin: int) -> np.ndarray:
        """(series, step): nothing sold at this time of the last seasons, of which two or more are known."""
        season = self.origins.frequency.season_length
        seasons = last(self.observed[:, : self.origins.lengths[origin]], 4 * season).reshape(-1, 4, season)
        never = ((seasons <= 0).sum(axis=1) >= 2) & ~(seasons > 0).any(axis=1)
        return never[:, np.arange(self.origins.steps) % season]


def sample_rows(ids: np.ndarray, origins: Origins) -> np.ndarray:
    """The series that what is pooled is learnt from."""
    return stable_sample(ids, max(SAMPLED_FORECASTS // (len(origins) * origins.steps), 1))


def sales_over(observed: np.ndarray, factors: np.ndarray | None, periods: slice) -> np.ndarray:
    """NaN where they are unknown, closed or not yet begun."""
    sales = observed[:, periods].clip(0)
    begun = (observed[:, : periods.start] > 0).any(axis=1, keepdims=True)
    sales = np.where(begun | np.logical_or.accumulate(sales > 0, axis=1), sales, np.nan)
    if factors is None:
        return sales
    return sales / np.where(factors[:, periods] >= LEAST_FACTOR, factors[:, periods], np.nan)
