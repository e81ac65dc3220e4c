"""Sample paths of demand, read between any two moments."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtr, ndtri

from previsa.models.panel.arrays import ratio
from previsa.models.stock.items import TOLERANCE
from previsa.models.uncertainty.distribution import Distribution

CHUNK_CELLS = 4_000_000


@dataclass(frozen=True)
class DemandPaths:
    cumulative: np.ndarray  # (item, period + 1, path): demand up to the start of each period
    whole: np.ndarray  # (item,): sold in whole units
    # (item,): variance over mean square of a period's demand; 0 for an even flow, 1 for rare single sales.
    lumpiness: np.ndarray

    @classmethod
    def of(cls, paths: np.ndarray, whole: np.ndarray, lumpiness: np.ndarray) -> "DemandPaths":
        """`paths` is (item, period, path)."""
        cumulative = np.zeros((len(paths), paths.shape[1] + 1, paths.shape[2]))
        for period in range(paths.shape[1]):
            np.add(cumulative[:, period], paths[:, period], out=cumulative[:, period + 1])
        return cls(cumulative, whole, lumpiness)

    @classmethod
    def drawn(cls, distribution: Distribution, modelled: Distribution, paths: int) -> "DemandPaths":
        """`modelled` is `distribution` before overrides, which thus change the amounts and not the timing."""
        # Doubt about the level is no lumpiness, so the step with the least of both is taken.
        variance = modelled.scale**2
        lumpiness = ratio(variance, variance + modelled.mean**2, 1).min(axis=1)
        return cls.of(distribution.paths(paths).transpose(0, 2, 1), distribution.whole, lumpiness)

    @property
    def periods(self) -> int:
        return self.cumulative.shape[1] - 1

    @property
    def paths(self) -> int:
        return self.cumulative.shape[2]

    def take(self, rows: np.ndarray) -> "DemandPaths":
        return DemandPaths(self.cumulative[rows], self.whole[rows], self.lumpiness[rows])

    def until(self, time: np.ndarray) -> np.ndarray:
        """(item, path): demand up to `time`, which is (item, 1) or (item, path). None follows the paths' end.

        A period's demand does not come evenly: spread so, a share s of the period would have s² of its
        variance, not s. The share that has come by s is therefore drawn, for each path and period, as

            Φ((Φ⁻¹(s) + √ρ·z) / √(1 − ρ)),  z ~ N(0, 1).

        It rises with s, its mean is s, and its variance at s = ½ is arcsin(ρ)/2π. With
        ρ = sin(lumpiness·π/2), half a period has half the variance, as under independent increments.
        """
        periods = self.periods
        period = np.floor(time + TOLERANCE).clip(0, periods).astype(int)
        share = np.where((time - period > TOLERANCE) & (period < periods), time - period, 0)
        demand, within = self._at(np.arange(len(time)), period), np.flatnonzero(share.any(axis=1))
        if len(within):
            period = period[within]
            spread = np.sin(self.lumpiness[within, None].clip(0, 0.99) * np.pi / 2)
            scores = _timing_scores(periods + 1, self.paths)[period, np.arange(self.paths)]
            come = ndtr((ndtri(share[within]) + np.sqrt(spread) * scores) / np.sqrt(1 - spread))
            demand[within] += come * (self._at(within, np.minimum(period + 1, periods)) - demand[within])
        return np.rint(demand, out=demand, where=self.whole[:, None])

    def _at(self, rows: np.ndarray, period: np.ndarray) -> np.ndarray:
        if period.shape[1] == 1:
            return self.cumulative[rows, period[:, 0]]
        return self.cumulative[rows[:, None], period, np.arange(self.paths)]


def chunks(items: int, cells: int) -> Iterator[np.ndarray]:
    """Runs of rows whose paths, of so many `cells` an item, take bounded memory."""
    size = max(CHUNK_CELLS // cells, 1)
    return (np.arange(start, min(start + size, items)) for start in range(0, items, size))


def quantile(samples: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """(item,): the least of each row's samples that its level's share of them do not exceed."""
    count = samples.shape[1]
    ranks = np.ceil(levels * count - TOLERANCE).astype(int).clip(1, count) - 1
    return np.sort(samples, axis=1)[np.arange(len(samples)), ranks]


def shuffled_levels(paths: int, seed: int) -> np.ndarray:
    """(path,): evenly spaced chances, in an order that is the same for every item and run."""
    return (np.random.default_rng([seed, paths]).permutation(paths) + 0.5) / paths


@lru_cache(maxsize=8)
def _timing_scores(periods: int, paths: int) -> np.ndarray:
    return ndtri([shuffled_levels(paths, seed=period + 1) for period in range(periods)])
