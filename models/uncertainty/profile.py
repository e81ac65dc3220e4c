"""What each series' own history said of its noise, as it stood at each origin."""

from dataclasses import dataclass, fields

import numpy as np

from previsa.models.panel.arrays import ages, average, lagged, last, ratio
from previsa.models.panel.periods import Frequency
from previsa.models.preparation.runs import cells
from previsa.models.preparation.silence import find_silences
from previsa.models.uncertainty.backtested import Backtested
from previsa.models.uncertainty.spikes import find_spikes, remembered_periods

SPIKE, OUTAGE = 1, -1
CHUNK_SERIES = 2000
SPARSE_ZEROS = 0.25
# Whole sales that are typically smaller than this are counts.
FEW_UNITS = 10.0
# Under seven periods, what a series has shown of its noise is mixed with this share of its level.
GUESSED_NOISE = 0.3


@dataclass(frozen=True)
class Profile:
    """Every array is (series, origin)."""

    level: np.ndarray
    latest: np.ndarray  # the mean of the last two periods
    plain: np.ndarray  # noise, from the changes between periods
    drift: np.ndarray  # from the changes over a season
    deseasoned: np.ndarray  # from the changes between periods, less those of a season before
    persistence: np.ndarray  # the log of the changes over a few periods, over those from one to the next
    age: np.ndarray
    zeros: np.ndarray  # the share of periods without sales
    size: np.ndarray  # the root mean square of the sales above zero
    size_variation: np.ndarray  # their deviation over their mean
    whole: np.ndarray  # 1 if sold in whole units
    spike_chance: np.ndarray
    spike_excess: np.ndarray
    spike_variation: np.ndarray

    @property
    def sparse(self) -> np.ndarray:
        return self.zeros > SPARSE_ZEROS

    @property
    def counted(self) -> np.ndarray:
        return (self.whole > 0) & (self.size > 0) & (self.size < FEW_UNITS)

    def take(self, index: np.ndarray | tuple) -> "Profile":
        return Profile(**{name: values[index] for name, values in vars(self).items()})


def profile_of(backtested: Backtested, lag: int = 0) -> tuple[Profile, np.ndarray]:
    """The profile without the last `lag` periods before each origin, and (series, time) SPIKE or OUTAGE marks.

    Each period is marked by the first origin that knew it, so later sales change nothing.
    """
    origins, observed = backtested.origins, backtested.observed
    columns = np.zeros((len(fields(Profile)), len(observed), len(origins)), np.float32)
    marks, memory = np.zeros(observed.shape, np.int8), remembered_periods(origins.frequency)
    lengths = np.maximum(origins.lengths - lag, 1)
    for start in range(0, len(observed), CHUNK_SERIES):
        rows = slice(start, start + CHUNK_SERIES)
        chunk, broken = backtested.take(rows), observed[rows] % 1 > 0
        for at, (earlier, length) in enumerate(zip([0, *lengths], lengths, strict=False)):
            first = max(length - memory, 0)
            values, whole = chunk.baseline(at, slice(first, length)), ~broken[:, :length].any(axis=1)
            columns[:, rows, at], found = _describe(values, whole, origins.frequency)
            marks[rows, max(earlier, first) : length] = found[:, max(earlier - first, 0) :]
    return Profile(*columns), marks


def _describe(values: np.ndarray, whole: np.ndarray, frequency: Frequency) -> tuple[np.ndarray, np.ndarray]:
    season, stopped = frequency.season_length, _stopped(values, frequency)
    values = np.where(stopped, np.nan, values)
    span = max(4 * season, 24) if season < 52 else 2 * season
    zeros = average(np.where(np.isnan(values), np.nan, values <= 0)[:, -span:])
    spikes = find_spikes(np.where(zeros[:, None] > SPARSE_ZEROS, np.nan, values), whole, season)
    recent = last(np.where(spikes.found, np.nan, values), span)
    level, change = _typical(recent, season), np.diff(recent)
    guessed = np.clip(1 - ages(change) / 6, 0, 1)
    shown = np.nan_to_num(_typical(change, season)) ** 2 / 2
    plain = np.sqrt((1 - guessed) * shown + guessed * (GUESSED_NOISE * level) ** 2)
    yearly = recent[:, season:] - recent[:, :-season]
    enough = ages(np.diff(yearly)) >= 5
    drift = np.where(enough, _typical(yearly, season) / 2**0.5, plain)
    deseasoned = np.where(enough, _typical(np.diff(yearly), season) / 2, plain)
    steady = np.where((deseasoned < plain)[:, None], recent - lagged(recent, season), recent)
    near, far = (average(np.abs(steady - lagged(steady, lag))) for lag in (1, 3))
    sizes = np.where(recent > 0, recent, np.nan)
    size = np.sqrt(average(sizes**2))
    columns = [
        level,
        average(recent[:, -2:]),
        *np.maximum([plain, drift, deseasoned], 1e-3 * level),
        np.log(np.clip(ratio(far, near, 1), 0.5, 3)),
        ages(values),
        zeros,
        size,
        np.sqrt(np.maximum((size / average(sizes)) ** 2 - 1, 0)),
        whole,
        *spikes[1:],
    ]
    return np.nan_to_num(columns), SPIKE * spikes.found + OUTAGE * stopped


def _stopped(values: np.ndarray, frequency: Frequency) -> np.ndarray:
    """The runs of zeros in which an item was not on sale. They say nothing of its noise while it is."""
    silences, stopped = find_silences(values, frequency), np.zeros(values.shape, bool)
    starts, lengths = silences.starts[silences.stopped], silences.lengths[silences.stopped]
    run, columns = cells(starts, starts + lengths)
    stopped[silences.rows[silences.stopped][run], columns] = True
    return stopped


def _typical(values: np.ndarray, season: int) -> np.ndarray:
    """A root mean square that favours recent periods, and that one jump cannot dominate."""
    sizes = np.abs(values)
    few = ages(values)[:, None] < 10
    ordered = np.sort(np.nan_to_num(sizes), axis=1)
    cap = 3 * np.where(few, ordered[:, -2:-1], ordered[:, -5:-4])
    sizes = np.where(cap > 0, np.minimum(sizes, cap), sizes)
    recency = ~np.isnan(sizes) * 0.5 ** (np.arange(sizes.shape[1])[::-1] / max(season, 12))
    return np.sqrt(ratio(np.nansum(recency * sizes**2, axis=1), recency.sum(axis=1)))
