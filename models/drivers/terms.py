"""Turns drivers into the terms of a regression: each is 0 when its driver is at its regular level."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
from scipy import sparse

from previsa.models.panel import Driver
from previsa.models.panel.arrays import average, lagged, median, ratio
from previsa.models.panel.periods import Frequency

# Discounts may fill half of all periods, so the regular price lies above the median.
REGULAR_PRICE_QUANTILE = 0.7
DIP_DAYS = 3
# A number's effect is exponential, so it counts for at most this many times its furthest departure so far.
EXTRAPOLATION = 1.5
# Series whose drivers move together more than this are one offer in several places, not rivals.
RIVALS_CORRELATION = 0.5


@dataclass(frozen=True)
class Term:
    name: str
    # "now" is a driver's own effect; "after", which follows it, that on the next period; and "rivals" that of
    # other series' drivers. "holiday" is the day itself, and "calendar" any other date. A "season" term keeps
    # the others from taking the credit for the season, which the candidates model for themselves.
    role: Literal["now", "after", "rivals", "holiday", "calendar", "season"]
    values: np.ndarray  # (series or 1, time)


@dataclass(frozen=True)
class Plan:
    """A driver with a value in every period, and what is regular for it."""

    driver: Driver
    regular: np.ndarray  # (series or 1, time or 1)
    unit: float  # of the driver, for a term of 1
    reach: float = np.inf  # the largest term

    @classmethod
    def of(cls, driver: Driver, length: int, span: int, frequency: Frequency) -> "Plan":
        """What is regular is judged on the first `length` periods. Unknown values of `span` are regular."""
        values = padded(driver.values, span)
        if driver.kind == "price":
            values = np.where(values > 0, values, np.nan)
            regular = _regular_price(values[:, :length], span, frequency)
            # A new item's first planned price is all that is known of its regular one.
            regular = np.nan_to_num(np.where(np.isnan(regular), values, regular), nan=1.0)
            return cls(
                Driver(driver.name, "price", np.where(np.isnan(values), regular, values)), regular, 1.0
            )
        past = values[:, :length]
        usually_on = average(np.where(np.isnan(past), np.nan, past != 0), axis=(0, 1)) > 0.7
        usual = np.nan_to_num(median(past[:, -2 * frequency.periods_a_year :]))[:, None]
        regular = (usual if usually_on else 0 * usual).astype(np.float32)
        assumed = _usual_for_the_season(past, span, frequency) if usually_on else regular
        filled = np.where(np.isnan(values), np.where(np.isnan(assumed), regular, assumed), values)
        departures = np.abs(filled - regular)[:, :length]
        unit = 1.0 if driver.kind == "flag" or not departures.any() else 2 * departures[departures > 0].mean()
        reach = np.inf if driver.kind == "flag" else EXTRAPOLATION * departures.max() / unit
        planned = Driver(driver.name, driver.kind, filled.astype(np.float32))
        return cls(planned, regular, float(unit), float(reach))

    def take(self, rows: np.ndarray) -> "Plan":
        regular = self.regular if len(self.regular) == 1 else self.regular[rows]
        return replace(self, driver=self.driver.take(rows), regular=regular)

    @property
    def departure(self) -> np.ndarray:
        """From the regular level: in logs for a price, so that its coefficient is an elasticity."""
        values = self.driver.values
        change = np.log(values / self.regular) if self.driver.kind == "price" else values - self.regular
        return np.clip(change / self.unit, -self.reach, self.reach).astype(np.float32)

    def terms(self, frequency: Frequency) -> list[Term]:
        now, lags = self.departure, range(1, DIP_DAYS + 1 if frequency.days == 1 else 2)
        before = np.nan_to_num([lagged(now, lag) for lag in lags]).mean(axis=0)
        # While a promotion goes on, its earlier periods are part of its uplift.
        after = before * (1 - np.abs(now)) if self.driver.kind == "flag" else before
        return [Term(self.driver.name, "now", now), Term(self.driver.name, "after", after)]

    def rival_terms(self, families: Sequence[np.ndarray], volumes: np.ndarray, length: int) -> Iterator[Term]:
        """What the others of a series' family do, by their `volumes`: a promotion draws on its neighbours."""
        own = self.departure
        for codes in families if len(own) > 1 else []:
            members = sparse.csr_array((volumes, (codes, np.arange(len(codes)))))
            others = (members @ own)[codes] - volumes[:, None] * own
            others = ratio(others, (members.sum(axis=1)[codes] - volumes)[:, None].round(9), 0)
            past = [side[:, :length] - side[:, :length].mean(axis=1, keepdims=True) for side in (own, others)]
            if (past[0] * past[1]).sum() < RIVALS_CORRELATION * np.sqrt(
                np.prod([(side**2).sum() for side in past])
            ):
                yield Term(self.driver.name, "rivals", others.astype(np.float32))


def padded(values: np.ndarray, span: int) -> np.ndarray:
    missing = max(span - values.shape[1], 0)
    return np.pad(values[:, :span].astype(np.float32), ((0, 0), (0, missing)), constant_values=np.nan)


def _regular_price(prices: np.ndarray, span: int, frequency: Frequency) -> np.ndarray:
    """A high quantile of the prices around each period, so that inflation is not read as a price rise."""
    width = max(frequency.periods_a_year // 2, 12) + 1
    rolling = pd.DataFrame(prices.T).rolling(width, min_periods=1, center=True)
    regular = rolling.quantile(REGULAR_PRICE_QUANTILE, interpolation="higher")
    return regular.reindex(range(span)).ffill().bfill().to_numpy(np.float32).T


def _usual_for_the_season(past: np.ndarray, span: int, frequency: Frequency) -> np.ndarray:
    """For what is no promotion, such as being open or the temperature: its last few seasons' middle value."""
    season, length = frequency.season_length, past.shape[1]
    seasons = np.stack([lagged(past, back * season)[:, -season:] for back in range(3)], axis=2)
    return median(seasons)[:, (np.arange(span) - length) % seasons.shape[1]]
