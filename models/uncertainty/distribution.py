"""What may be sold, jointly over steps and series. Means, intervals, totals and orders are read from it."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from previsa.models.panel.arrays import ratio
from previsa.models.uncertainty.error_shape import ErrorShape

SAMPLES = 1000
CHUNK_CELLS = 2_000_000
WIDEST_SPREAD = 0.5


@dataclass(frozen=True)
class Distribution:
    ids: np.ndarray  # (series,)
    whole: np.ndarray  # (series,): sold in whole units
    point: np.ndarray  # (series, step)
    modelled: np.ndarray
    modelled_scale: np.ndarray
    shape: ErrorShape

    @property
    def steps(self) -> int:
        return self.point.shape[1]

    @cached_property
    def mean(self) -> np.ndarray:
        return sum(self.quantile(level) for level in (np.arange(40) + 0.5) / 40) / np.array(40)

    @property
    def scale(self) -> np.ndarray:
        kept, added, spread = self._parts
        return kept * self.modelled_scale + added * spread

    def quantile(self, level: float | np.ndarray) -> np.ndarray:
        levels = np.broadcast_to(level, len(self.ids))
        kept, added, spread = self._parts
        extra = np.exp(spread * special.ndtri(levels)[:, None] - spread**2 / 2)
        usual = self.shape.quantiles(self.modelled, self.modelled_scale, levels)
        return kept * usual + added * np.where(spread < WIDEST_SPREAD, ratio(usual, self.modelled), extra)

    def quantiles(self, levels: Sequence[float] | np.ndarray) -> np.ndarray:
        return np.array([self.quantile(level) for level in levels]).reshape(-1, *self.point.shape)

    def paths(self, samples: int = SAMPLES) -> np.ndarray:
        size = (self.steps + 1, samples)
        seeds = [zlib.crc32(str(name).encode()) for name in self.ids]
        own = np.array([np.random.default_rng(seed).standard_normal(size) for seed in seeds])
        draws = 0.95 * own.reshape(-1, *size) + 0.3 * np.random.default_rng(0).standard_normal(size)
        ranks = (0.55 * draws[:, :1] + 0.84 * draws[:, 1:]).argsort().argsort().transpose(2, 0, 1)
        values = self.quantiles((np.arange(samples) + 0.5) / samples)
        return np.take_along_axis(values, ranks, 0).transpose(1, 0, 2)

    def chunks(self, samples: int = SAMPLES) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        size = max(CHUNK_CELLS // (samples * self.steps), 1)
        for start in range(0, len(self.ids), size):
            rows = np.arange(start, min(start + size, len(self.ids)))
            yield rows, self.take(rows).paths(samples)

    def take(self, rows: np.ndarray) -> "Distribution":
        parts = (self.ids, self.whole, self.point, self.modelled, self.modelled_scale)
        return Distribution(*(part[rows] for part in parts), self.shape)

    def until(self, steps: int) -> "Distribution":
        names = ("point", "modelled", "modelled_scale")
        return replace(self, **{name: getattr(self, name)[:, :steps] for name in names})

    def with_point(self, point: np.ndarray) -> "Distribution":
        return replace(self, point=point)

    def with_mean(self, mean: np.ndarray) -> "Distribution":
        usual = self.with_point(self.modelled).mean
        lower = self.modelled * ratio(mean, usual, 1)
        return self.with_point(np.where(mean < usual, lower, self.modelled + mean - usual))

    @property
    def _parts(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        spread = np.minimum(ratio(self.modelled_scale, self.modelled, np.inf), WIDEST_SPREAD)
        kept = np.minimum(ratio(self.point, self.modelled, 1), 1)
        return kept, np.maximum(self.point - self.modelled, 0), spread
