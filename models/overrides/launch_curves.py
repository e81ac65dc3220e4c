"""What a new product borrows from the series that it is like: their sales, launch curve and noise."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import comb

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import ndtri

from previsa.models.candidates.kinship import (
    MOST_PEERS,
    SMALLEST_FACTOR,
    group_numbers,
    group_profiles,
    seasonal_factors,
)
from previsa.models.overrides.launch_list import Like
from previsa.models.panel import Panel
from previsa.models.panel.arrays import ages, average, last, median, ratio
from previsa.models.panel.shards import stable_sample
from previsa.models.preparation.demand import Family, prepare
from previsa.models.tournament import Tournament
from previsa.models.uncertainty.backtested import sales_over

# The periods in which a new product's own sales are held against what it borrows.
YEARS_COMPARED = 2
# An item has run its course once a year sells less than this share of its best.
FADED = 0.25
# The deviation of a planner's guess of a level, over that guess. A judgement: no panel records such guesses.
LEAST_DOUBT = 0.5


@dataclass(frozen=True)
class Pattern:
    past: np.ndarray  # (YEARS_COMPARED years,): the usual sales of the like, without promotions; may be NaN
    future: np.ndarray  # (step,): the same, as expected
    curve: np.ndarray  # (age,): a first year's sales over the usual
    doubt: float  # how far off the level may be, as a share of it
    noise: float  # of one period, likewise, apart from that of counting
    whole: bool

    def times(self, share: float) -> "Pattern":
        return replace(self, past=share * self.past, future=share * self.future)


class Lenders:
    """The series of a panel, as patterns for others. Those that are `new` have no part in a group's."""

    def __init__(self, panel: Panel, tournament: Tournament, new: np.ndarray, borrowers: np.ndarray):
        """`borrowers` are the rows for which a pattern will be asked."""
        self._panel, self._tournament, self._new, self._borrowers = panel, tournament, new, borrowers
        self._year, distribution = panel.frequency.periods_a_year, tournament.distribution
        # A slow mover's forecast may be zero though it sells.
        slow = tournament.series["demand_class"].isin(["intermittent", "lumpy"]).to_numpy()[:, None]
        self._usual = tournament.baseline_of(np.where(slow, distribution.mean, distribution.point))
        self._groups: dict[str, Pattern] = {}

    def sales(self, rows: np.ndarray) -> np.ndarray:
        """(row, time) without drivers' and holidays' effects. NaN before the first sale, and if unknown."""
        demand = self._tournament.demand
        factors = demand.effects[-1].factor[rows] if demand.effects else None
        return sales_over(demand.panel.take(rows).observed, factors, slice(0, len(self._panel.periods)))

    def pattern(self, like: Like, borrower: int) -> Pattern:
        season, curve = (profile[self._borrowers.searchsorted(borrower)] for profile in self._profiles)
        if not like.is_group:
            return self._of_item(like.rows, season, curve)
        if like.name not in self._groups:
            self._groups[like.name] = self._of_members(like.rows)
        return replace(self._groups[like.name], curve=curve)

    @cached_property
    def _profiles(self) -> tuple[np.ndarray, np.ndarray]:
        """The seasons, the next period's first, and the launch curves that each borrower's groups show."""
        panel, peers = self._panel, self._sample(np.flatnonzero(~self._new))
        rows = np.r_[self._borrowers, peers]
        everything = np.zeros((len(rows), 1), int)
        groups = np.c_[everything, group_numbers(panel.attributes, len(panel.ids))[rows]]
        values = np.where(
            np.logical_or.accumulate(panel.values[rows] > 0, axis=1), panel.values[rows], np.nan
        )
        seasons, curves, _ = group_profiles(values, groups, ~self._new[rows], panel.frequency)
        seasons, curves = seasons[: len(self._borrowers)], curves[: len(self._borrowers)]
        return seasons, curves / curves[:, self._year // 4 :].mean(axis=1, keepdims=True)

    def _of_members(self, rows: np.ndarray) -> Pattern:
        """Of the average member on sale. The more they differ, the less that says of a new one."""
        rows = self._sample(rows[~self._new[rows]] if not self._new[rows].all() else rows)
        history = prepare(self._filled(rows), self._panel.frequency)
        if (alive := history.family != Family.DEAD).any():
            rows, values = rows[alive], history.values[alive]
            past, future = (
                average(last(values, YEARS_COMPARED * self._year), axis=0),
                self._usual[rows].mean(0),
            )
        else:
            values = np.array([self._best_year(one) for one in self.sales(rows)])
            past, future = self._repeated(values.mean(axis=0))
        levels = np.nan_to_num(average(last(values, self._year)))
        doubt = max(float(ratio(levels.std(), levels.mean(), 0)), LEAST_DOUBT)
        whole = self._tournament.distribution.whole[rows].all()
        return Pattern(past, future, np.ones(self._year), doubt, _noise(values, whole), whole)

    def _of_item(self, rows: np.ndarray, season: np.ndarray, curve: np.ndarray) -> Pattern:
        """`season` and `curve` are the groups', for an item that has not shown its own."""
        year, sales, history = (
            self._year,
            self.sales(rows)[0],
            prepare(self._filled(rows), self._panel.frequency),
        )
        sold, whole = (
            np.flatnonzero(self._panel.values[rows[0]] > 0),
            self._tournament.distribution.whole[rows[0]],
        )
        best = self._best_year(sales)
        ended = history.family[0] == Family.DEAD or average(last(sales[None], year))[0] < FADED * best.mean()
        end = sold[-1] + 1 if ended else len(sales)
        life = self._filled(rows)[:, sold[0] : end]
        if life.shape[1] >= 2 * year:
            own = seasonal_factors(life[:, year // 4 :], year)[0]
            season = (
                np.roll(np.maximum(own, SMALLEST_FACTOR), end - len(sales))
                if np.isfinite(own).all()
                else season
            )
        settled = np.nan
        # An item that begins with the panel was launched nobody knows when.
        if sold[0] > 1 and life.shape[1] > year // 4:
            factors = season[(np.arange(year) + sold[0] - len(sales)) % year]
            curve, settled = _own_curve(
                sales[sold[0] : sold[0] + year], factors, _noise(life, whole, order=2)
            )
        if not ended:
            past, future = last(history.values, YEARS_COMPARED * year)[0], self._usual[rows[0]]
        elif np.isnan(settled):
            past, future = self._repeated(best)
        else:
            past, future = self._repeated(settled * season)
        return Pattern(past, future, curve, LEAST_DOUBT, _noise(life, whole), whole)

    def _sample(self, rows: np.ndarray) -> np.ndarray:
        return rows[stable_sample(self._panel.ids[rows], MOST_PEERS)]

    def _filled(self, rows: np.ndarray) -> np.ndarray:
        """`sales`, with the last known period in place of an unknown one."""
        sales = self.sales(rows)
        known = np.maximum.accumulate(~np.isnan(sales) * np.arange(sales.shape[1]), axis=1)
        filled = np.take_along_axis(sales, known, axis=1)
        filled[:, -1] = np.nan_to_num(filled[:, -1])
        return filled

    def _best_year(self, sales: np.ndarray) -> np.ndarray:
        """(period of the year,), the next period's first."""
        year, sales = self._year, np.r_[np.zeros(self._year), np.nan_to_num(sales)]
        totals = sales.cumsum()
        end = year + 1 + int(np.argmax(totals[year:] - totals[:-year]))
        return np.roll(sales[end - year : end], end - len(sales))

    def _repeated(self, year: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.tile(year, YEARS_COMPARED), np.resize(year, self._usual.shape[1])


def _own_curve(sales: np.ndarray, season: np.ndarray, noise: float) -> tuple[np.ndarray, float]:
    """An item's first year over its level, and that level, which is the mean after the first quarter.

    A period keeps the part of its distance from the level that is beyond twice the noise (a non-negative
    garrote, Breiman 1995), so a ramp or a launch order is copied, and a chance month is not.
    """
    year, known = len(season), ~np.isnan(sales)
    sales, season, month = np.nan_to_num(sales), season[: len(sales)] * known, max(year // 12, 1)
    first = year // 4 if sales[year // 4 :].any() else 0
    level = float(ratio(sales[first:].sum(), season[first:].sum(), 0))
    sold, usual = (uniform_filter1d(one, month) for one in (sales, level * season))
    # Out of season, a ratio says nothing.
    gap = ratio(sold - usual, np.maximum(usual, level / 4), 0)
    variance = (
        noise**2 * np.maximum(1 + gap, 1) + ratio(np.ones(1), np.maximum(usual, level / 4), 0)
    ) / month
    gap *= np.clip(1 - ratio(4 * variance, gap**2, 1), 0, 1)
    return np.pad(np.maximum(1 + gap, 0), (0, year - len(gap)), "edge"), level


def _noise(values: np.ndarray, whole: bool, order: int = 1) -> float:
    """From the typical difference between periods, less what counting explains; the median over the rows.

    A second difference does not take a steady rise or fall for noise.
    """
    changes = np.abs(np.diff(values, order, prepend=np.full((len(values), order), np.nan)))
    level, squares = average(values), (median(changes) / ndtri(0.75)) ** 2 / comb(2 * order, order)
    variance = ratio(squares - whole * level, level**2)[ages(changes) > 1]
    return float(np.sqrt(np.nan_to_num(median(np.r_[variance, np.nan])).clip(0)))
