"""Finds the kinds of period in which nothing sells: a shop that is closed, a Sunday, Christmas Day."""

from collections.abc import Iterable

import numpy as np

from previsa.models.drivers.smoothing import moving_mean

# The evidence is -log of the chance of so many zeros by luck. A kind of period that has sold before needs
# the first amount. One that never has needs the second, less the log odds that the other series give.
EVIDENCE_OF_CLOSING, EVIDENCE_OF_CLOSED = 12.0, 3.0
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
        evidence[rows] = -(np.log1p(-_SUREST_SALE * np.nan_to_num(chance)) * silent[rows]).sum(axis=1)
        never = ~sells.any(axis=1)
        plainly = (never & (evidence > EVIDENCE_OF_CLOSED)).sum()
        share = (plainly + _CLOSED_ALONE) / (plainly + (~never).sum() + 1)
        shut = np.where(
            never, evidence + np.log(share / (1 - share)) > EVIDENCE_OF_CLOSED, evidence > EVIDENCE_OF_CLOSING
        )
        closed |= shut[:, None] & kind
    return closed
