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
SPARSE_ZEROS = 0.25
# Whole sales that are typically smaller than this are counts.
FEW_UNITS = 10.0
# Under seven periods, what a series has shown of its noise is mixed with this share of its level.
GUESSED_NOISE = 0.3


@dataclass(frozen=True)
class Profile:
    """Every array is (series, origin)."""

    level: np.ndarray
    mean: np.ndarray  # of all that is remembered, spikes included
    latest: np.ndarray  # the mean of the last few known periods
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
    spike_units: np.ndarray
    spike_variation: np.ndarray

    @property
    def noise(self) -> np.ndarray:
        return np.minimum(self.plain, self.deseasoned)

    @property
    def sparse(self) -> np.ndarray:
        return self.zeros > SPARSE_ZEROS

    @property
    def counted(self) -> np.ndarray:
        return (self.whole > 0) & (self.size > 0) & (self.size < FEW_UNITS)

    def take(self, index: np.ndarray | tuple | slice) -> "Profile":
        return Profile(**{name: values[index] for name, values in vars(self).items()})


def profile_of(backtested: Backtested) -> tuple[Profile, np.ndarray]:
    """The profile, and (series, time) marks of SPIKE or OUTAGE.

    A period is marked by the first origin that knew it, so later sales change nothing.
    """
    lengths = backtested.origins.lengths
    columns = np.zeros((len(fields(Profile)), len(backtested.ids), len(lengths)), np.float32)
    marks = np.zeros(backtested.observed.shape, np.int8)
    for rows, chunk in backtested.chunks():
        for at, (earlier, length) in enumerate(zip([0, *lengths], lengths, strict=False)):
            columns[:, rows, at], found = _describe(chunk, at, length)
            new = min(length - earlier, found.shape[1])
            marks[rows, length - new : length] = found[:, -new:]
    return Profile(*columns), marks


def lagged_profile(backtested: Backtested, profile: Profile, lag: int) -> Profile:
    """Without the last `lag` periods before each origin. Mostly that is an earlier origin's own."""
    lengths = backtested.origins.lengths
    wanted = np.maximum(lengths - lag, 1)
    columns = np.array(list(vars(profile).values()))[:, :, lengths.searchsorted(wanted)]
    for rows, chunk in backtested.chunks():
        for at in np.flatnonzero(~np.isin(wanted, lengths)).tolist():
            columns[:, rows, at] = _describe(chunk, at, wanted[at])[0]
    return Profile(*columns)


def _describe(backtested: Backtested, origin: int, length: int) -> tuple[np.ndarray, np.ndarray]:
    """(field of Profile, series) from the first `length` periods, and the marks of the last of them."""
    frequency = backtested.origins.frequency
    values = backtested.baseline(origin, slice(max(length - remembered_periods(frequency), 0), length))
    sold = backtested.observed[:, :length]
    whole = ~(sold > np.floor(sold)).any(axis=1)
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
        _recent_mean(values, remembered_periods(frequency) // 3),
        _recent_mean(recent, 1),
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
    # An unknown period neither starts a run nor ends it.
    last_known = np.maximum.accumulate(~np.isnan(values) * np.arange(values.shape[1]), axis=1)
    silences = find_silences(np.take_along_axis(values, last_known, axis=1), frequency)
    stopped = np.zeros(values.shape, bool)
    starts, lengths = silences.starts[silences.stopped], silences.lengths[silences.stopped]
    run, columns = cells(starts, starts + lengths)
    stopped[silences.rows[silences.stopped][run], columns] = True
    return stopped


def _typical(values: np.ndarray, season: int) -> np.ndarray:
    """A root mean square that favours recent periods, and that one jump cannot dominate."""
    sizes = np.abs(values)
    few = ages(values)[:, None] < 10
    ordered = np.sort(np.nan_to_num(sizes), axis=1)
    # Three times the fifth largest, or the second largest of a few.
    cap = 3 * np.where(few, ordered[:, -2:-1], ordered[:, -5:-4])
    sizes = np.where(cap > 0, np.minimum(sizes, cap), sizes)
    return np.sqrt(_recent_mean(sizes**2, max(season, 12)))


def _recent_mean(values: np.ndarray, half_life: float) -> np.ndarray:
    recency = ~np.isnan(values) * 0.5 ** (np.arange(values.shape[1])[::-1] / half_life)
    return ratio(np.nansum(recency * values, axis=1), recency.sum(axis=1))
