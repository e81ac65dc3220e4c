"""Sorts series into demand classes, and prepares their history for fitting."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from previsa.models.panel.arrays import ages, average, lagged, last, ratio
from previsa.models.panel.periods import Frequency
from previsa.models.preparation.outliers import damp_launch_orders, damp_outliers
from previsa.models.preparation.runs import cells
from previsa.models.preparation.silence import PART_PERIOD, Silences, fill_stops, find_silences

# The cut-offs of Syntetos, Boylan and Croston (2005).
SPARSE_INTERVAL = 1.32
ERRATIC_SQUARED_VARIATION = 0.49
# By the day, many of a shop's ordinary products pass the first cut-off. Up to this many days between sales,
# they get the candidates for regular series (set on windows before the scored ones of pasta).
SLOW_DAYS = 4
SHORT_PERIODS = 7
# A first sale of this size after a run of zeros is a launch, not a slow mover's occasional order.
LAUNCH_UNITS = 20


class Family(IntEnum):
    """Series that deserve the same candidates."""

    REGULAR = 0
    SPARSE = 1
    PLAIN = 2  # too short or too constant to fit anything to
    DEAD = 3


@dataclass(frozen=True)
class PreparedSales:
    """What was known at one origin."""

    # (series, time): no negatives, outliers damped, outages filled in, NaN before the first sale
    values: np.ndarray
    family: np.ndarray  # (series,) of Family
    demand_class: np.ndarray  # (series,) of str
    damped: np.ndarray  # (series, time) of bool: the outliers
    silences: Silences
    silent: np.ndarray  # (series,) of bool: it has sold, and has stopped for now or for good

    @property
    def silent_periods(self) -> np.ndarray:
        """(series,): how long each silent series has sold nothing; 0 for the others."""
        periods, ongoing = np.zeros(len(self.silent), int), self.silences.ongoing
        periods[self.silences.rows[ongoing]] = self.silences.lengths[ongoing]
        return periods * self.silent

    @property
    def level_before_silence(self) -> np.ndarray:
        levels, ongoing = np.zeros(len(self.silent)), self.silences.ongoing
        levels[self.silences.rows[ongoing]] = self.silences.before[ongoing]
        return levels


def prepare(sales: np.ndarray, frequency: Frequency, damp: bool = True) -> PreparedSales:
    """Each row's result depends on that row alone. Without `damp`, no sale is changed."""
    sold = _from_launch(np.maximum(sales, 0), frequency)
    silences = find_silences(sold, frequency)
    stopped = silences.stopped & silences.ongoing
    dead, silent = _is_dead(sold, frequency), np.zeros(len(sold), bool)
    dead[silences.rows[stopped & (silences.lengths >= _quarter(frequency))]] = True
    silent[silences.rows[stopped | (silences.ongoing & dead[silences.rows])]] = True
    outages = silences.stopped & ~dead[silences.rows]
    values = fill_stops(sold, silences, outages, frequency) if damp and outages.any() else sold
    recent = last(values, max(24, min(2 * frequency.periods_a_year, 182)))
    sizes = np.where(recent > 0, recent, np.nan)
    sparse = (ages(recent) >= SPARSE_INTERVAL * ages(sizes)) & ~_zeros_are_seasonal(values, frequency)
    fitted = damp_outliers(values, sparse, frequency) if damp else values
    sizes = np.where(recent > 0, last(fitted, recent.shape[1]), np.nan)
    varied = average((sizes / average(sizes)[:, None] - 1) ** 2) >= ERRATIC_SQUARED_VARIATION
    short = ages(values) < SHORT_PERIODS
    constant = ~(np.abs(np.diff(last(fitted, recent.shape[1]))) > 0).any(axis=1)
    slow = sparse & (ages(recent) >= SLOW_DAYS * ages(sizes)) if frequency.days == 1 else sparse
    family = np.select(
        [dead, short | constant, slow], [Family.DEAD, Family.PLAIN, Family.SPARSE], Family.REGULAR
    )
    demand_class = np.select(
        [dead, short, sparse & varied, sparse, varied],
        ["dead", "short", "lumpy", "intermittent", "erratic"],
        "smooth",
    )
    damped = np.abs(fitted - values) > 0
    fitted = _without_part_launch(fitted, sparse) if damp else fitted
    return PreparedSales(fitted, family, demand_class, damped, silences, silent)


def atypical_periods(sales: np.ndarray, frequency: Frequency) -> np.ndarray:
    """(series, time) of bool: stops and launch orders, which say nothing of a season or an effect."""
    sold = _from_launch(np.maximum(sales, 0), frequency)
    silences, atypical = find_silences(sold, frequency), damp_launch_orders(sold, frequency) < sold
    rows, starts, lengths = (
        one[silences.stopped] for one in (silences.rows, silences.starts, silences.lengths)
    )
    run, columns = cells(starts, starts + lengths)
    atypical[rows[run], columns] = True
    return atypical


def out_of_season(values: np.ndarray, steps: int, frequency: Frequency) -> np.ndarray:
    """(series, step): the coming periods in which a seasonal product has sold nothing in any season."""
    season, closed = frequency.season_length, np.zeros((len(values), steps), bool)
    rows = np.flatnonzero((last(values, season) == 0).any(axis=1))
    if len(rows):
        seasons = last(values[rows], 4 * season).reshape(len(rows), 4, season)
        never = ((seasons == 0).sum(axis=1) >= 2) & ~(seasons > 0).any(axis=1)
        closed[rows] = (
            never[:, np.arange(steps) % season] & _zeros_are_seasonal(values[rows], frequency)[:, None]
        )
    return closed


def _from_launch(values: np.ndarray, frequency: Frequency) -> np.ndarray:
    """Drops the zeros before a product went on sale. A slow mover keeps them: they are its demand."""
    sold = values > 0
    on_sale = np.logical_or.accumulate(sold, axis=1)
    count = sold.sum(axis=1)
    # What sold for most of a year and then stopped had no season: its last zeros say nothing of its first.
    trailing = np.where(count > 0.6 * frequency.periods_a_year, np.argmax(sold[:, ::-1], axis=1), 0)
    steady = on_sale.sum(axis=1) - trailing < SPARSE_INTERVAL * count
    launched = steady & ((count >= SHORT_PERIODS) | (np.nansum(values, axis=1) >= LAUNCH_UNITS * count))
    # A long wait followed by sales may also be the start of a second season, but then `steady` is false.
    return np.where(launched[:, None] & ~on_sale, np.nan, values)


def _without_part_launch(values: np.ndarray, sparse: np.ndarray) -> np.ndarray:
    """Drops the first period of a product that seems to have been launched part of the way through it."""
    launch = values.shape[1] - ages(values)
    rows = np.flatnonzero((launch > 0) & (launch < values.shape[1] - 1) & ~sparse)
    rows = rows[values[rows, launch[rows]] < PART_PERIOD * values[rows, launch[rows] + 1]]
    whole = values.copy()
    whole[rows, launch[rows]] = np.nan
    return whole


def _quarter(frequency: Frequency) -> int:
    return max(frequency.periods_a_year // 4, 2)


def _zeros_are_seasonal(values: np.ndarray, frequency: Frequency) -> np.ndarray:
    """Whether sales come and go at the same times each season, beyond what chance would give."""
    season = frequency.season_length
    recent = last(values, max(4 * season, 36))
    sold = np.where(np.isnan(recent), np.nan, recent > 0)
    pairs = ages(sold + lagged(sold, season))
    same_time = _correlation(sold, lagged(sold, season))
    # A product that merely stopped or started selling correlates at every lag, the half season too.
    other_time = _correlation(sold, lagged(sold, season // 2))
    return (same_time > 0.6) & (same_time > other_time + 0.4) & (same_time**2 * pairs > 7.5)


def _correlation(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    one, other = one + 0 * other, other + 0 * one
    one, other = one - average(one)[:, None], other - average(other)[:, None]
    return ratio(average(one * other), np.sqrt(average(one**2) * average(other**2)), 0)


def _is_dead(values: np.ndarray, frequency: Frequency) -> np.ndarray:
    """Never sold, or silent for longer than its own past makes credible."""
    year = frequency.periods_a_year
    sold = values > 0
    silent = ~np.logical_or.accumulate(sold[:, ::-1], axis=1)[:, ::-1]
    silence = (silent & ~np.isnan(values)).sum(axis=1)
    count = sold.sum(axis=1)
    idle_share = (ages(values) - silence - count + 1) / (ages(values) - silence + 2)
    incredible = idle_share**silence < 1e-3
    was_steady = (idle_share < 0.15) & (silence >= _quarter(frequency))
    silent_last_year = average(np.where(silent, lagged(values, year) == 0, np.nan)) > 0.5
    stopped = incredible & ((silence >= year) | (was_steady & ~silent_last_year))
    return (count == 0) | (silence >= 2 * year) | stopped
