"""ABC classes: the few series that make most of the volume, and the many that make little."""

import numpy as np
import pandas as pd

SHARES = {"A": 0.8, "B": 0.95}


def abc_classes(volumes: pd.Series, unit_values: pd.Series | None = None) -> pd.Series:
    """The largest series up to 80% of the volume are A, the next up to 95% are B, and the rest are C.

    With `unit_values` the volume is money. A series that has none is ranked at the median unit value.
    """
    if unit_values is not None and unit_values.notna().any():
        volumes = volumes * unit_values.reindex(volumes.index).fillna(unit_values.median())
    ranked = volumes.clip(lower=0).sort_index().sort_values(ascending=False, kind="stable")
    larger = ranked.cumsum() - ranked
    classes = np.select([larger < share * ranked.sum() for share in SHARES.values()], list(SHARES), "C")
    return pd.Series(classes, ranked.index, object).reindex(volumes.index)
