"""Tries each way to a quantity on periods that it had not seen, and uses the cheapest."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from previsa.models.panel.batches import BatchRunner
from previsa.models.stock.distributions import demand_quantile, fit_distribution
from previsa.models.stock.evidence import AtOrigin, Evidence
from previsa.models.stock.predictive import predictive_quantities
from previsa.models.stock.prescriptive import Job, prescriptive_quantities

METHODS = ("calibrated", "predictive", "prescriptive", "counts")
CALIBRATED, PREDICTIVE, PRESCRIPTIVE, COUNTS = range(4)
SHORT_STEPS = 3
WARM_UP_ORIGINS = 3  # they only supply the first errors
FEWEST_SERIES = 10
MOST_SERIES = 300  # of a class, in the trial; so it costs the same for any size of catalogue
# A challenger must save this share of the loss, with this many standard errors to spare,
LEAST_SAVING, STANDARD_ERRORS = 0.01, 2.0
# and may not buy that by missing the service level by much more than the incumbent does.
COVERAGE_SLACK = 0.03
TRIAL_COLUMNS = {
    **dict.fromkeys(["demand_class", "steps", "method"], "object"),
    "series": "int64",
    **dict.fromkeys(["pinball", "coverage"], "float64"),
    "chosen": "bool",
}


@dataclass(frozen=True)
class Quantities:
    values: np.ndarray  # (series, step)
    methods: np.ndarray  # (series, step) of names
    trials: pd.DataFrame  # what each method cost out of sample


def pinball(actual: np.ndarray, quantity: np.ndarray, level: np.ndarray | float) -> np.ndarray:
    return np.maximum(level * (actual - quantity), (level - 1) * (actual - quantity))


def choose_quantities(
    evidence: Evidence, calibrated: np.ndarray, levels: np.ndarray, run_batches: BatchRunner
) -> Quantities:
    """`calibrated` is the tournament's own quantile at `levels`: it stands unless clearly beaten."""
    rows = _sample(evidence.classes)
    sample = evidence.only(rows)
    winners, trials = _choose(sample, levels[rows], *_try_methods(sample, levels[rows], run_batches))
    choice = np.array([winners[name] for name in evidence.classes])
    outlook = evidence.at_origin()
    offers = np.full((len(METHODS), *calibrated.shape), np.nan)
    offers[CALIBRATED], offers[COUNTS] = calibrated, count_quantities(evidence, outlook, levels)
    if (choice == PREDICTIVE).any():
        offers[PREDICTIVE] = predictive_quantities(outlook, evidence.classes, levels)
    wanted = (choice == PRESCRIPTIVE).any(axis=1)
    offers[PRESCRIPTIVE] = prescribe(evidence, wanted, levels, evidence.origins[-1:], run_batches)[:, 0]
    choice[~np.isfinite(np.take_along_axis(offers, choice[None], axis=0)[0])] = CALIBRATED
    values = np.take_along_axis(offers, choice[None], axis=0)[0]
    return Quantities(values, np.array(METHODS, object)[choice], trials)


def in_units(quantities: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """Rounds the series that sell in whole units. The nearest unit is the quantile of rounded demand."""
    return np.where(whole[:, None], np.round(quantities), quantities)


def count_quantities(evidence: Evidence, outlook: AtOrigin, levels: np.ndarray) -> np.ndarray:
    """(series, step): from a distribution for counts; NaN for series that are not slow movers."""
    mean, variance = np.where(evidence.slow[:, None], outlook.forecast, np.nan), outlook.scale**2
    distribution = fit_distribution(mean, variance, evidence.slow[:, None], evidence.whole[:, None])
    return demand_quantile(mean, variance, levels[:, None], distribution)


def prescribe(
    evidence: Evidence, wanted: np.ndarray, levels: np.ndarray, origins: np.ndarray, run_batches: BatchRunner
) -> np.ndarray:
    values = np.where(wanted[:, None], evidence.panel.values, np.nan)
    job = Job(values, levels, evidence.panel.frequency.season_length, evidence.horizon, origins)
    return prescriptive_quantities(job, run_batches)


def _sample(classes: np.ndarray) -> np.ndarray:
    """Rows spread evenly over each class."""
    members = [np.flatnonzero(classes == name) for name in np.unique(classes)]
    return np.unique(
        np.concatenate([rows[np.arange(MOST_SERIES) * len(rows) // MOST_SERIES] for rows in members])
    )


def _try_methods(
    evidence: Evidence, levels: np.ndarray, run_batches: BatchRunner
) -> tuple[np.ndarray, np.ndarray]:
    """Scaled loss, and whether demand was covered: (method, series, origin, step), NaN where not tried."""
    tried = np.arange(WARM_UP_ORIGINS, len(evidence.origins) - 1)
    offers = np.full((len(METHODS), len(levels), len(tried), evidence.horizon), np.nan)
    whole = evidence.whole
    for column, origin in enumerate(tried.tolist()):
        outlook = evidence.at_origin(origin)
        offers[CALIBRATED, :, column] = evidence.calibrated(origin, levels)
        offers[PREDICTIVE, :, column] = predictive_quantities(outlook, evidence.classes, levels)
        offers[COUNTS, :, column] = count_quantities(evidence, outlook, levels)
    if len(tried):
        offers[PRESCRIPTIVE] = prescribe(
            evidence, ~evidence.slow, levels, evidence.origins[tried], run_batches
        )
    offers = np.where(whole[:, None, None], np.round(offers), offers)
    actual = np.where(np.isfinite(offers[CALIBRATED]), evidence.actual[:, tried], np.nan)
    deviation = np.nanstd(evidence.panel.values, axis=1)
    loss = (
        pinball(actual, offers, levels[:, None, None])
        / np.where(deviation > 0, deviation, np.nan)[:, None, None]
    )
    return loss, np.where(np.isnan(loss), np.nan, actual <= offers)


def _choose(
    evidence: Evidence, levels: np.ndarray, loss: np.ndarray, covered: np.ndarray
) -> tuple[dict[str, np.ndarray], pd.DataFrame]:
    """One method for each demand class and range of steps: a dozen origins cannot choose for one series."""
    winners, rows = {}, []
    for name in np.unique(evidence.classes):
        members, winners[name] = evidence.classes == name, np.full(evidence.horizon, CALIBRATED)
        for label, steps in {"short": slice(SHORT_STEPS), "long": slice(SHORT_STEPS, None)}.items():
            losses, hits = loss[:, members, :, steps], covered[:, members, :, steps]
            incumbent = COUNTS if evidence.slow[members].all() else CALIBRATED
            surplus = np.ma.masked_invalid(hits - levels[members, None, None]).mean(axis=(1, 2, 3))
            short = np.maximum(-surplus.filled(0), 0)
            gains = [
                _sure_gain(losses[incumbent], challenger)
                if missed <= short[incumbent] + COVERAGE_SLACK
                else 0
                for challenger, missed in zip(losses, short, strict=True)
            ]
            winner = int(np.argmax(gains)) if max(gains) > 0 else incumbent
            winners[name][steps] = winner
            for method, scored in enumerate(np.isfinite(losses)):
                if scored.any():
                    series = scored.any(axis=(1, 2)).sum()
                    figures = (losses[method][scored].mean(), hits[method][scored].mean())
                    rows.append((name, label, METHODS[method], series, *figures, method == winner))
    return winners, pd.DataFrame(rows, columns=list(TRIAL_COLUMNS)).astype(TRIAL_COLUMNS)


def _sure_gain(incumbent: np.ndarray, challenger: np.ndarray) -> float:
    """A lower bound on the mean saving. One odd series or one odd period should not carry the choice."""
    saving = np.ma.masked_invalid((1 - LEAST_SAVING) * incumbent - challenger)  # (series, origin, step)
    if saving.count() == 0:
        return 0.0
    by_series, by_origin = (saving.mean(axis=axes).compressed() for axes in ((1, 2), (0, 2)))
    if len(by_series) < FEWEST_SERIES or len(by_origin) < 2:
        return 0.0
    variance = sum(means.var(ddof=1) / len(means) for means in (by_series, by_origin))
    return float(saving.mean() - STANDARD_ERRORS * np.sqrt(variance))
