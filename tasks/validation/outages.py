"""What explains periods that are missing or low: that the items could not be sold."""

import numpy as np
import pandas as pd

from previsa.models.panel.arrays import ratio
from previsa.models.panel.periods import DAY, period_end, period_starts
from previsa.tasks.storage.ledger import Ledger

# Some items that sold before an outage have ended, and are listed nowhere.
_MOST = 0.9
_RECENT_PERIODS = 12


def share_unavailable(ledger: Ledger, unavailable: pd.DataFrame, period: pd.Timestamp) -> float:
    """Of the series that sold when anything last did. `unavailable` has unique_id, ds and available."""
    listed = unavailable[unavailable["ds"] == period]
    if listed.empty:
        return 0.0
    sold = ledger.sales.loc[:, :period] > 0
    latest = np.flatnonzero(sold.any())[-1:]
    selling = sold.index[sold.iloc[:, latest].any(axis=1)]
    return float((1 - listed["available"])[listed["unique_id"].isin(selling)].sum() / max(len(selling), 1))


def is_outage(ledger: Ledger, unavailable: pd.DataFrame, first: pd.Timestamp, last: pd.Timestamp) -> bool:
    """Whether the periods of these days were unavailable for as long as they last."""
    if unavailable.empty:
        return False
    frequency = ledger.frequency
    starts = period_starts(pd.Series(pd.date_range(first, last)), frequency, ledger.weekday).unique()
    days = [(period_end(start, frequency) - start + DAY) / DAY for start in starts]
    shares = [share_unavailable(ledger, unavailable, start) for start in starts]
    return bool(np.dot(days, shares) >= _MOST * ((last - first).days + 1))


def with_usual_sales(ledger: Ledger, unavailable: pd.DataFrame) -> pd.DataFrame:
    """The ledger's sales, made up to each series' recent mean as far as it was unavailable."""
    sales = ledger.sales
    if unavailable.empty:
        return sales
    rows, columns = (
        sales.index.get_indexer(unavailable["unique_id"]),
        sales.columns.get_indexer(unavailable["ds"]),
    )
    inside = (rows >= 0) & (columns >= 0)
    values, lost = sales.to_numpy(), np.zeros(sales.shape)
    lost[rows[inside], columns[inside]] = 1 - unavailable["available"].to_numpy()[inside]
    has_row = ~np.isnan(values)
    ordinary = has_row & (lost == 0)
    recent = ordinary & (ordinary[:, ::-1].cumsum(axis=1, dtype=np.int32)[:, ::-1] <= _RECENT_PERIODS)
    usual = ratio(values.sum(axis=1, where=recent), recent.sum(axis=1), otherwise=0)
    rows, columns = np.nonzero((lost > 0) & np.logical_or.accumulate(has_row, axis=1))
    sold, made_up = np.nan_to_num(values[rows, columns]), values.copy()
    made_up[rows, columns] = sold + lost[rows, columns] * (usual[rows] - sold).clip(min=0)
    return pd.DataFrame(made_up, sales.index, sales.columns, copy=False)
