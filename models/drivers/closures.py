"""Finds the kinds of period in which nothing sells: a shop that is closed, a Sunday, Christmas Day."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter1d

from previsa.models.drivers.smoothing import moving_mean, moving_sum

# The evidence is -log of the chance of so many zeros by luck. A kind of period that has sold before needs
# the first amount. One that never has needs the second, less the log odds that the other series give.
EVIDENCE_OF_CLOSING, EVIDENCE_OF_CLOSED = 12.0, 3.0
_DAYS_NEARBY = 7
_SUREST_SALE = 0.98
_CLOSED_ALONE = 0.02  # the chance of a closure in a panel that shows no others


def closed_periods(sales: np.ndarray, kinds: Iterable[np.ndarray], span: int, width: int) -> np.ndarray:
    """(series, span) of bool. `sales` is NaN where unknown, and each kind marks (series or 1, span) periods.

    Zeros that an earlier kind explains are no evidence for a later one.
    """
    closed, length = np.zeros((len(sales), span), bool), sales.shape[1]
    sold = sales > 0
    for kind in kinds:
        marked = np.broadcast_to(kind[:, :length], sales.shape)
        usable = ~np.isnan(sales) & ~closed[:, :length]
        sells = marked & sold
        silent = marked & usable & ~np.logical_or.accumulate(sells[:, ::-1], axis=1)[:, ::-1]
        rows, evidence = np.flatnonzero(silent.any(axis=1)), np.zeros(len(sales))
        chance = moving_mean(sold[rows], (usable & ~marked)[rows].astype(np.float32), width)
        evidence[rows] = (_surprise(chance) * silent[rows]).sum(axis=1)
        never = ~sells.any(axis=1)
        plainly = (never & (evidence > EVIDENCE_OF_CLOSED)).sum()
        share = (plainly + _CLOSED_ALONE) / (plainly + (~never).sum() + 1)
        shut = np.where(
            never, evidence + np.log(share / (1 - share)) > EVIDENCE_OF_CLOSED, evidence > EVIDENCE_OF_CLOSING
        )
        closed |= shut[:, None] & kind
    return closed


def works_holidays(sales: np.ndarray, periods: pd.DatetimeIndex, width: int) -> np.ndarray:
    """(series, period) of bool: the days that sold nothing in any year, by their date or by their week."""
    chance = moving_mean(sales > 0, (~np.isnan(sales)).astype(np.float32), width)
    surprise, iso = _surprise(chance) * (sales == 0), periods.isocalendar().astype(int)
    by_date, by_week = (
        _recurring_silence(surprise, sales > 0, np.asarray(years - years.min()), np.asarray(days))
        for years, days in (
            (periods.year, 31 * (periods.month - 1) + periods.day - 1),
            (iso["year"], 7 * (iso["week"] - 1) + iso["day"] - 1),
        )
    )
    return np.where(moving_sum(by_week - by_date, 3 * _DAYS_NEARBY) > 1, by_week, by_date) > 0


def _recurring_silence(
    surprise: np.ndarray, sold: np.ndarray, years: np.ndarray, days: np.ndarray
) -> np.ndarray:
    """(series, period): the evidence for each closed day. With that nearby, it must span two years."""
    evidence, sells = np.zeros((2, len(sold), years.max() + 1, 12 * 31), np.float32)
    cells = np.s_[:, years[: sold.shape[1]], days[: sold.shape[1]]]
    evidence[cells], sells[cells] = surprise, sold
    evidence *= ~sells.any(axis=1, keepdims=True)
    nearby = moving_sum(evidence, _DAYS_NEARBY)
    closed = (nearby.sum(axis=1) > EVIDENCE_OF_CLOSING) & ((nearby > 1).sum(axis=1) >= 2)
    return (evidence.sum(axis=1) * maximum_filter1d(closed, _DAYS_NEARBY, axis=1))[:, days]


def _surprise(chance_of_a_sale: np.ndarray) -> np.ndarray:
    return -np.log1p(-_SUREST_SALE * np.nan_to_num(chance_of_a_sale))
