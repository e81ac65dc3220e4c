"""The yearly season of daily and weekly sales, from a slow swell down to a single date.

Log sales, less their mean over a year, are split into bands of detail. In each band a date keeps the share
S / (S + N / years) of its mean over the years (Wiener's filter), where S is what different years share
around that date, and N what they do not. So Christmas stands, and a one-off peak does not. The panel's
pattern is found first, and then what each series adds to it.
"""

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d

from previsa.models.drivers.closures import works_holidays
from previsa.models.drivers.smoothing import moving_mean, zero_shift
from previsa.models.panel.arrays import average, median, ratio
from previsa.models.panel.periods import Frequency

# For each band: the days that it is smoothed over, the days over which its signal is judged, and the share
# that is believed of something striking that was seen in one year only.
BANDS = ((63, 365, 0.0), (7, 35, 0.6), (1, 7, 0.4))
# Standard errors by which the years' agreement must exceed chance.
CAUTION = 2.0
_ROWS_AT_ONCE = 500
# Not zero, since a works holiday may move: sales on such a date still count.
_NEXT_TO_NOTHING = 0.001


def yearly_season(sales: np.ndarray, periods: pd.DatetimeIndex, frequency: Frequency) -> np.ndarray:
    """(2, series, period) factors: the panel's season, and each series' own on top of it.

    `sales` covers the first of the periods, and is NaN where unknown.
    """
    year, length = 365 // frequency.days, sales.shape[1]
    if length < year * 0.9:
        return np.ones((2, len(sales), len(periods)), np.float32)
    # Each week is dated by its middle, and 29 February counts as the 28th.
    middles = periods + pd.Timedelta(days=frequency.days // 2)
    day = middles.dayofyear.to_numpy() - 1 - (middles.is_leap_year & (middles.dayofyear > 59))
    places = np.minimum(day // frequency.days, year - 1)
    cells = (middles.year - middles.year[0]).to_numpy()[:length], places[:length]
    closed = np.zeros((len(sales), len(periods)), bool)
    if frequency.days == 1:
        closed = works_holidays(sales, periods, BANDS[0][0])
        # Left in, so sharp a step would ring through the bands.
        sales = np.where(closed[:, :length], np.nan, sales)
    shift, known = zero_shift(sales), (~np.isnan(sales)).astype(np.float32)
    level = moving_mean(sales, known, year)
    swings = np.log(ratio(sales, np.where(level > 1e-6, level, np.nan)) + shift)
    swings = (swings - moving_mean(swings, (~np.isnan(swings)).astype(np.float32), year)) * (1 + shift)
    common = _recurring(average(np.clip(swings, -3, 3), axis=0)[None], cells, frequency)
    # A series follows the panel as far as it has, and wholly if it is too young to tell.
    along = np.where(np.isnan(swings), 0, common[:, cells[1]])
    doubt = 16 * np.nan_to_num(average(swings**2)) + 1e-9
    loading = (np.nansum(along * swings, axis=1) + doubt) / ((along**2).sum(axis=1) + doubt)
    patterns = np.stack([loading[:, None].clip(0, 3) * common] * 2)
    for rows in np.array_split(np.arange(len(sales)), -(-len(sales) // _ROWS_AT_ONCE)):
        patterns[1, rows] += _recurring(swings[rows] - patterns[0, rows][:, cells[1]], cells, frequency)
    factors = np.maximum((1 + shift) * np.exp(patterns / (1 + shift)) - shift, _NEXT_TO_NOTHING)
    factors = factors.astype(np.float32)[:, :, places]
    factors[1] = np.where(closed, _NEXT_TO_NOTHING, factors[1]) / factors[0]
    return factors


def _recurring(swings: np.ndarray, cells: tuple[np.ndarray, np.ndarray], frequency: Frequency) -> np.ndarray:
    """(series, date of the year)"""
    year, known = 365 // frequency.days, (~np.isnan(swings)).astype(np.float32)
    pattern, whole = np.zeros((len(swings), year)), _by_year(swings, cells, year)
    for smoothed_days, judged_days, believed_once in BANDS:
        if smoothed_days < frequency.days:
            break
        width, judged = smoothed_days // frequency.days, max(judged_days // frequency.days, 1)
        band = np.where(known > 0, moving_mean(swings, known, width), np.nan)
        swings = swings - band
        by_year = _by_year(band, cells, year)
        years, total = (~np.isnan(by_year)).sum(axis=1), np.nansum(by_year, axis=1)
        squares = np.nansum(by_year**2, axis=1)
        pairs = _around(years * (years - 1), judged)
        power = ratio(_around(squares, judged), _around(years, judged), 0)
        shared = ratio(_around(total**2 - squares, judged), pairs * (pairs > 1e-3), 0)
        noise = np.maximum(power - shared, 0)
        chance = noise / np.sqrt(np.maximum(pairs / 2 * judged / width, 1))
        striking = np.maximum(power - 9 * np.nan_to_num(median(band**2))[:, None], 0)
        signal = np.maximum(shared - CAUTION * chance, 0)
        gain = np.where(
            pairs > 1e-3,
            ratio(signal, signal + noise / np.maximum(years, 1), 0),
            believed_once * ratio(striking, power, 0) * (_around(total, judged) > 0),
        )
        pattern += gain * ratio(total, years, 0)
    # Bands that are believed unequally ring around a step, and may leave what any year has shown.
    low, high = (extreme(np.nan_to_num(whole), axis=1, initial=0) for extreme in (np.min, np.max))
    return np.where(
        np.isnan(whole).all(axis=1), pattern.clip(_around(low, 7), _around(high, 7)), pattern.clip(low, high)
    )


def _by_year(values: np.ndarray, cells: tuple[np.ndarray, np.ndarray], year: int) -> np.ndarray:
    """(series, year, date of the year)"""
    by_year = np.full((len(values), cells[0].max() + 1, year), np.nan, np.float32)
    by_year[:, *cells] = values
    return by_year


def _around(values: np.ndarray, width: int) -> np.ndarray:
    return uniform_filter1d(values.astype(float), width, axis=1, mode="wrap")
