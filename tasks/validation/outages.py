"""What explains periods that are missing or low: that the items could not be sold."""

import numpy as np
import pandas as pd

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
    sales = ledger.sales[(ledger.sales["ds"] <= period) & (ledger.sales["y"] > 0)]
    selling = sales["unique_id"][sales["ds"] == sales["ds"].max()]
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
    ids = pd.Categorical(unavailable["unique_id"], sales["unique_id"].cat.categories)
    lacking = unavailable.assign(unique_id=ids).dropna(subset="unique_id")
    rows = sales.merge(lacking[lacking["ds"].between(*ledger.closed)], "outer", ["unique_id", "ds"])
    recent = rows[rows["available"].isna()].groupby("unique_id", observed=True).tail(_RECENT_PERIODS)
    usual = recent.groupby("unique_id", observed=False)["y"].mean().to_numpy()[rows["unique_id"].cat.codes]
    sold = rows["y"].fillna(0)
    made_up = (1 - rows["available"].fillna(1)) * (np.nan_to_num(usual) - sold).clip(lower=0)
    launched = rows["y"].notna().groupby(rows["unique_id"], observed=True).cummax()
    return rows.assign(y=sold + made_up).loc[launched, ["unique_id", "ds", "y"]]
