"""Forecasts from several origins beside the sales that followed: all that the distribution is learnt from."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from previsa.models.panel.arrays import last
from previsa.models.panel.origins import Origins

# What is pooled is learnt from as many series as have this many forecasts.
SAMPLED_FORECASTS = 250_000


@dataclass(frozen=True)
class Backtested:
    """Arrays of forecasts are (series, origin, step), the present origin last."""

    ids: np.ndarray
    origins: Origins
    observed: np.ndarray  # (series, time): sales, and NaN where they do not show the whole demand
    baseline: np.ndarray  # the same without the effects of drivers
    paths: np.ndarray  # the forecasts, with those effects; NaN before a launch
    uplift: np.ndarray  # the factor that drivers add to each; 0 where nothing can sell
    # For a series that had fallen silent: the chance that it sells, and how much if it does. Else NaN.
    return_chance: np.ndarray
    return_level: np.ndarray

    @classmethod
    def of(
        cls,
        ids: np.ndarray,
        observed: np.ndarray,
        origins: Origins,
        paths: np.ndarray,
        *,
        baseline: np.ndarray | None = None,
        uplift: np.ndarray | None = None,
        returns: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> "Backtested":
        baseline = observed if baseline is None else np.where(np.isnan(observed), np.nan, baseline)
        given = (1.0 if uplift is None else uplift, *(returns or (np.nan, np.nan)))
        return cls(ids, origins, observed, baseline, paths, *(np.broadcast_to(one, paths.shape) for one in given))

    @cached_property
    def actuals(self) -> np.ndarray:
        return self.origins.actuals(self.observed)

    @property
    def sample(self) -> np.ndarray:
        """Rows spread evenly over the panel."""
        count = min(len(self.ids), max(SAMPLED_FORECASTS // self.paths[0].size, 1))
        return np.arange(count) * len(self.ids) // count

    def take(self, rows: np.ndarray | slice) -> "Backtested":
        names = self.__annotations__.keys() - {"origins"}
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def errors(self) -> np.ndarray:
        """NaN where there is none to learn from: a closed shop and a silent series follow other rules."""
        return np.where((self.uplift > 0) & np.isnan(self.return_chance), self.actuals - self.paths, np.nan)

    def evidence(self, origin: int, lag: int = 0) -> np.ndarray:
        """(origin, step): the part of one period's evidence that each error carried at an origin."""
        return self.origins.hindsight(lag)[:, origin].reshape(self.paths.shape[1:])

    def never_sold(self, origin: int) -> np.ndarray:
        """(series, step): nothing sold at this time of the last seasons, of which two or more are known."""
        season = self.origins.frequency.season_length
        seasons = last(self.observed[:, : self.origins.lengths[origin]], 4 * season).reshape(-1, 4, season)
        never = ((seasons <= 0).sum(axis=1) >= 2) & ~(seasons > 0).any(axis=1)
        return never[:, np.arange(self.origins.steps) % season]
