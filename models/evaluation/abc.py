"""ABC classes: the few series that make most of the volume, and the many that make little."""

import numpy as np
import pandas as pd

SHARES = {"A": 0.8, "B": 0.95}


def abc_classes(volumes: pd.Series) -> pd.Series:
    """The largest series up to 80% of the volume are A, the next up to 95% are B, and the rest are C."""
    ranked = volumes.clip(lower=0).sort_index().sort_values(ascending=False, kind="stable")
    larger = ranked.cumsum() - ranked
    classes = np.select([larger < share * ranked.sum() for share in SHARES.values()], list(SHARES), "C")
    return pd.Series(classes, ranked.index, object).reindex(volumes.index)
