"""What may be sold, jointly over steps and series. Means, intervals, totals and orders are read from it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from previsa.models.panel.arrays import ratio
from previsa.models.uncertainty.chunks import chunks_of
from previsa.models.uncertainty.dependence import Dependence
from previsa.models.uncertainty.error_shape import LEVELS
from previsa.models.uncertainty.marginal import Marginal

SAMPLES = 1000


@dataclass(frozen=True)
class Distribution:
    """A few numbers for each series and step. Quantiles and paths are made from them on demand."""

    ids: np.ndarray  # (series,)
    whole: np.ndarray  # (series,): sold in whole units
    point: np.ndarray  # (series, step): the forecast
    mean: np.ndarray
    modelled_mean: np.ndarray  # that of `marginal`, before any move
    marginal: Marginal
    dependence: Dependence

    @property
    def steps(self) -> int:
        return self.point.shape[1]

    @property
    def scale(self) -> np.ndarray:
        """(series, step): the standard deviation."""
        return self.marginal.deviation_at(self.modelled_mean, self.mean)

    @property
    def counted(self) -> np.ndarray:
        """(series,): its quantiles and paths are whole numbers. The others' are not rounded."""
        return np.asarray(self.marginal.counted.all(axis=1))

    def quantile(self, level: float | np.ndarray) -> np.ndarray:
        """(series, step), for one level or for one level a series."""
        return self._at_levels(np.reshape(level, (-1, 1)))[:, :, 0]

    def quantiles(self, levels: Sequence[float] | np.ndarray) -> np.ndarray:
        """(level, series, step)"""
        return self._at_levels(np.reshape(levels, (1, -1))).transpose(2, 0, 1)

    def paths(self, samples: int = SAMPLES) -> np.ndarray:
        """(series, sample, step) of sales. For many series, use `chunks`.

        The samples of each step are its evenly spaced quantiles, in the order of correlated draws (Iman and
        Conover 1982). They are the same whichever other series, and however many steps, are asked for.
        """
        scores, chances = self.dependence.draw(self.ids, samples)
        # Spikes take the top ranks, whatever the level of sales that the scores have drawn.
        spiked = chances < np.where(self.marginal.spread > 0, self.marginal.burst_chance, 0)[:, :, None]
        order = np.where(spiked, 1000 - chances.astype(float), scores).argsort(axis=2)
        paths = np.empty(order.shape)
        np.put_along_axis(paths, order, self._at_levels((np.arange(samples)[None] + 0.5) / samples), axis=2)
        return paths.transpose(0, 2, 1)

    def chunks(self, samples: int = SAMPLES) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The rows and the paths of a few series at a time."""
        for rows in chunks_of(self.point, samples):
            yield rows, self.take(rows).paths(samples)

    def take(self, rows: np.ndarray) -> "Distribution":
        return replace(self._cut(rows), ids=self.ids[rows], whole=self.whole[rows])

    def arrays(self) -> dict[str, np.ndarray]:
        """All that differs by series."""
        own = {name: values for name, values in vars(self).items() if isinstance(values, np.ndarray)}
        return own | self.marginal.arrays() | {"over_steps": self.dependence.over_steps}

    def with_arrays(self, arrays: Mapping[str, np.ndarray]) -> "Distribution":
        """Of other series, that were given the same lessons."""
        own = {name: arrays[name] for name in ("ids", "whole", "point", "mean", "modelled_mean")}
        marginal = Marginal(
            **{name: arrays[name] for name in self.marginal.arrays()}, shape=self.marginal.shape
        )
        dependence = replace(self.dependence, over_steps=arrays["over_steps"])
        return Distribution(**own, marginal=marginal, dependence=dependence)

    def until(self, steps: int) -> "Distribution":
        return self._cut(np.s_[:, :steps])

    def with_mean(self, mean: np.ndarray) -> "Distribution":
        """Moved to another mean. Every path rises with it, and a mean of zero is certain."""
        scaled = np.minimum(mean, self._proportional_until)
        return replace(self, mean=mean, point=self.point * ratio(scaled, self.mean, 1) + (mean - scaled))

    def with_point(self, point: np.ndarray, decided: np.ndarray | bool = False) -> "Distribution":
        """Moved to another forecast. Where it is `decided`, even a forecast of zero that stays is certain."""
        scaled = np.minimum(
            point, self.point * np.where(self.point > 0, ratio(self._proportional_until, self.mean, 1), 0)
        )
        mean = self.mean * ratio(scaled, self.point, 1) + (point - scaled)
        mean = np.where(point == self.point, self.mean, mean)
        # A forecast of zero gives no ratio to move by, so a decided number becomes the mean.
        return replace(self, point=point, mean=np.where(decided & (self.point == 0), point, mean))

    def centred(self, mean: np.ndarray) -> "Distribution":
        """Moved to another mean, which is its forecast too."""
        return replace(self, point=mean, mean=mean)

    def with_cells(self, rows: np.ndarray, other: "Distribution", where: np.ndarray) -> "Distribution":
        """With some steps of `rows` taken from `other`, which has only those rows."""

        def merged(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
            result = ours.copy()
            result[rows] = np.where(where, theirs, ours[rows])
            return result

        theirs = other.marginal.arrays()
        marginal = {name: merged(ours, theirs[name]) for name, ours in self.marginal.arrays().items()}
        return replace(
            self,
            point=merged(self.point, other.point),
            mean=merged(self.mean, other.mean),
            modelled_mean=merged(self.modelled_mean, other.modelled_mean),
            marginal=Marginal(**marginal, shape=self.marginal.shape),
            dependence=replace(
                self.dependence, over_steps=merged(self.dependence.over_steps, other.dependence.over_steps)
            ),
        )

    @property
    def _proportional_until(self) -> np.ndarray:
        return np.maximum(self.marginal.proportional_until(self.modelled_mean), self.mean)

    def _cut(self, index: np.ndarray | tuple) -> "Distribution":
        arrays = (values[index] for values in (self.point, self.mean, self.modelled_mean))
        point, mean, modelled_mean = arrays
        marginal, dependence = self.marginal.take(index), self.dependence.take(index)
        return Distribution(self.ids, self.whole, point, mean, modelled_mean, marginal, dependence)

    def _at_levels(self, levels: np.ndarray) -> np.ndarray:
        """(series, step, level), for `levels` that are (series, level) or (1, level)."""
        found = np.empty((*self.point.shape, levels.shape[1]))
        for rows in chunks_of(self.point, max(levels.shape[1], len(LEVELS))):
            cells = np.repeat(rows, self.steps), np.tile(np.arange(self.steps), len(rows))
            asked = levels if len(levels) == 1 else levels[cells[0]]
            found[cells] = self.marginal.take(cells).quantiles(
                self.modelled_mean[cells], self.mean[cells], asked
            )
        return found
