"""What one series may sell in one period, and how that changes when its mean is moved.

Sales are of one of two kinds:

- a count, which is negative binomial: Poisson, at a rate with a gamma distribution;
- with a chance p a burst, which has a gamma distribution, and otherwise the forecast plus an error of the
  learnt shape. A burst is a steady seller's spike, a lumpy one's order, or a silent one's return.

Every quantile is continuous in the mean that is asked for (a count's moves by units), and rises with it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from previsa.models.panel.arrays import ratio
from previsa.models.uncertainty.error_shape import ErrorShape

# A forecast of next to nothing says little about the spread around a planner's larger number. So what lies
# beyond this many times a forecast has a deviation of at most this share of it.
PROPORTIONAL_TIMES, WIDEST_VARIATION = 2.0, 0.5
# Above this mean whole units are too fine to matter, and counting up to a quantile is slow.
LARGEST_COUNT = 60.0
# The least shape of a count's rate, which bounds its tail.
LEAST_SHAPE = 0.02
POISSON_SHAPE = 1e6
LAST_LEVEL = 1 - 1e-6


@dataclass(frozen=True)
class Marginal:
    """Every array is (series, step), or flat."""

    counted: np.ndarray  # of bool
    centre: np.ndarray  # a count's mean; else the forecast that errors are added to
    spread: np.ndarray  # the root mean square of the errors, bursts apart
    burst_chance: np.ndarray
    burst_mean: np.ndarray
    burst_variation: np.ndarray  # its deviation over its mean
    shape: ErrorShape

    def take(self, index: np.ndarray | tuple | slice) -> "Marginal":
        return Marginal(**{name: values[index] for name, values in self.arrays().items()}, shape=self.shape)

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: values for name, values in vars(self).items() if name != "shape"}

    def mean(self) -> np.ndarray:
        mean, rest = self.centre.copy(), self.take(~self.counted)
        usual = self.shape.mean(rest.centre, rest.spread, rest.burst_chance > 0)
        mean[~self.counted] = usual + rest.burst_chance * (rest.burst_mean - usual)
        return mean

    def deviation(self) -> np.ndarray:
        chance, gap = self.burst_chance, self.burst_mean - self.centre
        bursts = (self.burst_mean * self.burst_variation) ** 2 + (1 - chance) * gap**2
        mixed = (1 - chance) * self.spread**2 + chance * bursts
        return np.sqrt(np.where(self.counted, np.maximum(self.spread**2, self.centre), mixed))

    def deviation_at(self, own_mean: np.ndarray, mean: np.ndarray) -> np.ndarray:
        deviation = self.deviation()
        kept, added = self._parts(own_mean, mean)
        counted = np.sqrt(mean + mean**2 / self._rate_shape(mean))
        return np.where(self.counted, counted, kept * deviation + WIDEST_VARIATION * added)

    def quantiles(self, own_mean: np.ndarray, mean: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """(cell, level) for flat arrays, once moved to `mean`. `levels` is (cell, level) or (1, level)."""
        found, levels = np.empty((len(mean), levels.shape[1])), levels.clip(1 - LAST_LEVEL, LAST_LEVEL)
        counts, others = np.flatnonzero(self.counted), np.flatnonzero(~self.counted)
        found[counts] = _count_quantiles(mean[counts], self._rate_shape(mean)[counts], _rows(levels, counts))
        kept, added = self._parts(own_mean, mean)
        found[others] = kept[others, None] * self.take(others)._continuous(_rows(levels, others))
        raised = others[added[others] > 0]
        found[raised] += added[raised, None] * _gamma(WIDEST_VARIATION, _rows(levels, raised))
        return found

    def proportional_until(self, own_mean: np.ndarray) -> np.ndarray:
        """The mean up to which sales are moved by a factor."""
        vague = self.deviation() >= WIDEST_VARIATION * own_mean
        return np.where(vague, PROPORTIONAL_TIMES * own_mean, np.inf)

    def _parts(self, own_mean: np.ndarray, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The factor on the modelled sales, and the mean of what is added to them."""
        added = np.maximum(mean - self.proportional_until(own_mean), 0)
        return ratio(mean - added, own_mean, 0), added

    def _rate_shape(self, mean: np.ndarray) -> np.ndarray:
        """A gamma distribution rises with its shape and with its scale. A vague one's shape rises first."""
        own = ratio(self.centre**2, np.maximum(self.spread**2 - self.centre, 0), np.inf)
        own = np.clip(own, LEAST_SHAPE, POISSON_SHAPE)
        return np.maximum(own, np.minimum(own * ratio(mean, self.centre, np.inf), WIDEST_VARIATION**-2))

    def _continuous(self, levels: np.ndarray) -> np.ndarray:
        found = self._usual(levels)
        cells = np.flatnonzero(self.burst_chance)
        chance, levels = self.burst_chance[cells, None], _rows(levels, cells)
        # Bursts take the top of the levels. The usual sales fill the rest, but for the tip of their own tail.
        usual = np.maximum(levels, np.minimum(ratio(levels, 1 - chance, 1), 1 - chance / 4))
        within = np.maximum(levels - 1 + chance, 0) / chance
        bursts = (
            self.burst_mean[cells, None] * _gamma(self.burst_variation[cells, None], within) * (within > 0)
        )
        found[cells] = np.maximum(self.take(cells)._usual(usual), bursts)
        return found

    def _usual(self, levels: np.ndarray) -> np.ndarray:
        return self.shape.quantiles(self.centre, self.spread, self.burst_chance > 0, levels)


def _rows(levels: np.ndarray, cells: np.ndarray) -> np.ndarray:
    return levels if len(levels) == 1 else levels[cells]


def _gamma(variation: np.ndarray | float, levels: np.ndarray) -> np.ndarray:
    """Quantiles of a gamma distribution with mean 1, by Wilson and Hilferty's (1931) cube."""
    root = 1 - variation**2 / 9 + special.ndtri(levels).clip(-8, 8) * variation / 3
    return np.maximum(root, 0) ** 3


def _count_quantiles(mean: np.ndarray, shape: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """(cell, level), by adding up P(n + 1) = P(n) (n + shape) / (n + 1) mean / (mean + shape)."""
    found = np.zeros((len(mean), levels.shape[1]))
    large = np.flatnonzero(mean > LARGEST_COUNT)
    variation = np.sqrt(1 / mean[large] + 1 / shape[large])[:, None]
    found[large] = np.round(mean[large, None] * _gamma(variation, _rows(levels, large)))
    cells = np.flatnonzero(mean <= LARGEST_COUNT)
    highest = np.broadcast_to(levels.max(axis=1), mean.shape)
    mass = np.exp(-shape[cells] * np.log1p(mean[cells] / shape[cells]))
    total, count = mass, 0
    while (short := total < highest[cells]).any():
        cells, mass, total = cells[short], mass[short], total[short]
        found[cells] += total[:, None] < _rows(levels, cells)
        mass = mass * mean[cells] / (mean[cells] + shape[cells]) * (count + shape[cells]) / (count + 1)
        total, count = total + mass, count + 1
    return found
