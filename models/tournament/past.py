"""The backtest as the later steps read it. It stays in its shards, which a run keeps on disk."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from previsa.models.panel.shards import assemble
from previsa.models.preparation.silence import Returns
from previsa.models.uncertainty.calibration import Calibration

# Monitoring reads only the first steps.
SETTLED_STEPS = 4
# Of one kind, for all series. A larger catalogue is read more often instead.
NUMBERS_AT_ONCE = 10_000_000


@dataclass(frozen=True)
class Past:
    """Every array is (series, origin, step), in single precision, and NaN before a launch."""

    paths: np.ndarray  # the forecasts, the present's last
    means: np.ndarray  # the expected sales that went with them
    deviations: np.ndarray
    settled_scales: np.ndarray  # of the first steps, where their sales are known
    return_chance: np.ndarray
    return_level: np.ndarray

    @classmethod
    def of(cls, calibration: Calibration, settled_scales: np.ndarray) -> "Past":
        backtested = calibration.backtested
        paths, at_origins = backtested.paths, map(calibration.at, range(len(backtested.origins)))
        moments = np.stack([(one.mean, one.scale) for one in at_origins], axis=2) + 0 * paths
        settled = (settled_scales + 0 * (backtested.actuals - paths))[:, :, :SETTLED_STEPS]
        arrays = paths, *moments, settled, backtested.return_chance, backtested.return_level
        return cls(*(values.astype(np.float32) for values in arrays))

    @property
    def returns(self) -> Returns:
        return Returns(self.return_chance, self.return_level)


@dataclass(frozen=True)
class ShardedPast:
    rows: list[np.ndarray]  # of each shard in the panel
    shards: Sequence[Past]

    def read(self, part: Callable[[Past], dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
        """A `part` of every series' past. Each call reads all the shards."""
        return assemble(sum(map(len, self.rows)), zip(self.rows, map(part, self.shards), strict=True))

    def take(self, rows: np.ndarray) -> Past:
        """Reads only the shards that hold some of `rows`."""

        def parts() -> Iterator[tuple[np.ndarray, dict[str, np.ndarray]]]:
            for number, held in enumerate(self.rows):
                if len(places := np.flatnonzero(np.isin(rows, held))):
                    own = held.searchsorted(rows[places])
                    yield places, {name: values[own] for name, values in vars(self.shards[number]).items()}

        return Past(**assemble(len(rows), parts()))

    def by_origin(self, *names: str) -> Iterator[list[np.ndarray]]:
        """The named arrays as (series, step), for each origin in turn."""
        _, origins, steps = self.shards[0].paths.shape
        stride = max(NUMBERS_AT_ONCE // (sum(map(len, self.rows)) * steps), 1)
        for first in range(0, origins, stride):
            found = self.read(partial(_cut, names, slice(first, first + stride)))
            for at in range(min(stride, origins - first)):
                yield [found[name][:, at].astype(float) for name in names]


def _cut(names: Sequence[str], origins: slice, past: Past) -> dict[str, np.ndarray]:
    return {name: getattr(past, name)[:, origins] for name in names}
