"""The quantity to stock for each period, and how it fares against two other ways to one."""

import numpy as np
import pandas as pd

from previsa.models.panel import Panel
from previsa.models.panel.batches import BatchRunner
from previsa.models.stock.evidence import Evidence
from previsa.models.stock.predictive import predictive_quantities
from previsa.models.stock.prescriptive import Job, prescriptive_quantities
from previsa.models.tournament import Tournament

SLOW_CLASSES = ("intermittent", "lumpy", "dead")
SHORT_STEPS = 3
WARM_UP_ORIGINS = 3  # they only supply the first errors
MOST_SERIES = 100  # of a class, in the trial; so it costs the same for any size of catalogue
TRIAL_COLUMNS = {
    **dict.fromkeys(["demand_class", "steps", "method"], "object"),
    "series": "int64",
    **dict.fromkeys(["pinball", "coverage"], "float64"),
    "chosen": "bool",
}


def pinball(actual: np.ndarray, quantity: np.ndarray, level: np.ndarray | float) -> np.ndarray:
    return np.maximum(level * (actual - quantity), (level - 1) * (actual - quantity))


def in_units(quantities: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """Rounds the series that sell in whole units. The nearest unit is the quantile of rounded demand."""
    return np.where(whole[:, None], np.round(quantities), quantities)


def method_names(classes: np.ndarray) -> np.ndarray:
    """What the distribution's quantile is called, for each demand class."""
    return np.where(np.isin(classes, SLOW_CLASSES), "counts", "calibrated").astype(object)


def try_methods(
    panel: Panel, tournament: Tournament, levels: np.ndarray, run_batches: BatchRunner
) -> pd.DataFrame:
    """Each method at the backtest's origins, on what was known then, by demand class and range of steps."""
    rows = _sample(tournament.series["demand_class"].to_numpy(str))
    evidence, levels = Evidence.gather(panel, tournament, rows), levels[rows]
    tried = list(range(WARM_UP_ORIGINS, len(evidence.origins) - 1))
    if not tried:
        return pd.DataFrame(columns=list(TRIAL_COLUMNS)).astype(TRIAL_COLUMNS)
    offers = {
        "": np.stack([evidence.distributions[at].quantile(levels) for at in tried], axis=1),
        "predictive": np.stack(
            [predictive_quantities(evidence.at_origin(at), evidence.classes, levels) for at in tried], axis=1
        ),
        "prescriptive": prescribe(evidence, levels, evidence.origins[tried], run_batches),
    }
    deviation = np.nanstd(evidence.panel.values, axis=1)[:, None, None]
    scored = np.isfinite(evidence.forecast[:, tried]) & (deviation > 0)
    actual, whole = np.where(scored, evidence.actual[:, tried], np.nan), evidence.distributions[-1].whole
    offers = {name: np.where(whole[:, None, None], offer.round(), offer) for name, offer in offers.items()}
    losses = {
        name: pinball(actual, offer, levels[:, None, None]) / deviation for name, offer in offers.items()
    }
    found = []
    for name in np.unique(evidence.classes):
        for label, steps in {"short": slice(SHORT_STEPS), "long": slice(SHORT_STEPS, None)}.items():
            for method, offer in offers.items():
                cells = (evidence.classes == name, slice(None), steps)
                loss, covered = losses[method][cells], (actual <= offer)[cells]
                if (known := np.isfinite(loss)).any():
                    figures = known.any(axis=(1, 2)).sum(), loss[known].mean(), covered[known].mean()
                    found.append((name, label, method or method_names(name).item(), *figures, not method))
    return pd.DataFrame(found, columns=list(TRIAL_COLUMNS)).astype(TRIAL_COLUMNS)


def prescribe(
    evidence: Evidence, levels: np.ndarray, origins: np.ndarray, run_batches: BatchRunner
) -> np.ndarray:
    values = np.where(np.isin(evidence.classes, SLOW_CLASSES)[:, None], np.nan, evidence.panel.values)
    job = Job(values, levels, evidence.panel.frequency.season_length, evidence.forecast.shape[2], origins)
    return prescriptive_quantities(job, run_batches)


def _sample(classes: np.ndarray) -> np.ndarray:
    """Rows spread evenly over each class."""
    members = [np.flatnonzero(classes == name) for name in np.unique(classes)]
    return np.unique(
        np.concatenate([rows[np.arange(MOST_SERIES) * len(rows) // MOST_SERIES] for rows in members])
    )
