"""Tests of whether methods differ by more than chance, on the logarithms of their errors or costs."""

from dataclasses import dataclass
from functools import reduce
from itertools import combinations, product

import numpy as np
import pandas as pd
from scipy import linalg, stats

SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class OneWay:
    f: float
    df: tuple[int, int]
    p: float
    tukey: pd.DataFrame  # first, second, difference, low, high, p


def one_way(errors: pd.DataFrame) -> OneWay | None:
    """ANOVA and Tukey's test on ln error (Mileski 2007), with a row a series and a column a method.

    A series is left out if any of its errors has no logarithm. None if too little is left to test.
    """
    logs = np.log(errors[(errors > 0).all(axis=1)])
    if len(logs) < 2 or not (logs.std() > 1e-12).any():
        return None
    groups = list(logs.to_numpy().T)
    anova, tukey = stats.f_oneway(*groups), stats.tukey_hsd(*groups)
    interval = tukey.confidence_interval(1 - SIGNIFICANCE)
    figures = (tukey.statistic, interval.low, interval.high, tukey.pvalue)
    pairs = [
        (*logs.columns[list(pair)], *(figure[pair] for figure in figures))
        for pair in combinations(range(len(groups)), 2)
    ]
    table = pd.DataFrame(pairs, columns=["first", "second", "difference", "low", "high", "p"])
    return OneWay(
        float(anova.statistic), (len(groups) - 1, logs.size - len(groups)), float(anova.pvalue), table
    )


@dataclass(frozen=True)
class RepeatedMeasures:
    effects: pd.DataFrame  # effect, f, df1, df2, mauchly_p, epsilon_gg, epsilon_hf, correction, p
    pairs: pd.DataFrame  # the second factor's level, first, second, difference, p


def repeated_measures(costs: pd.DataFrame, method: str, condition: str) -> RepeatedMeasures | None:
    """Two-way repeated-measures ANOVA on log10 cost (Gomes 2021), and Bonferroni pairs in each condition.

    `costs` has the columns unique_id and cost, and the two that are named. A series is left out unless it
    has a positive cost in every cell. None if too little is left to test.
    """
    wide = costs.pivot(index="unique_id", columns=[method, condition], values="cost")
    methods, conditions = costs[method].unique(), costs[condition].unique()
    wide = wide.reindex(columns=list(product(methods, conditions)))
    logs = np.log10(wide[(wide > 0).all(axis=1)].to_numpy())
    if len(logs) < 3 or min(len(methods), len(conditions)) < 2:
        return None
    sizes = (len(methods), len(conditions))
    varied = {method: (True, False), condition: (False, True), "interaction": (True, True)}
    effects = []
    for name, factors in varied.items():
        # Orthonormal contrasts along the factors in the effect, and the mean along the other.
        parts = [
            linalg.helmert(n, full=True)[slice(1, None) if on else slice(1)]
            for n, on in zip(sizes, factors, strict=True)
        ]
        effects.append({"effect": name, **_test_contrasts(logs @ reduce(np.kron, parts).T)})
    cells = logs.reshape(-1, *sizes)
    tests = list(product(range(len(conditions)), combinations(range(len(methods)), 2)))
    pairs = []
    for column, (first, second) in tests:
        mean, _, _, p = t_interval(cells[:, first, column] - cells[:, second, column])
        pairs.append(
            (conditions[column], methods[first], methods[second], mean, np.minimum(p * len(tests), 1))
        )
    return RepeatedMeasures(
        pd.DataFrame(effects), pd.DataFrame(pairs, columns=[condition, "first", "second", "difference", "p"])
    )


def t_interval(values: np.ndarray) -> tuple[float, float, float, float]:
    """The mean, its 95% t interval, and the p-value of its being zero; NaN for what cannot be told."""
    mean = float(np.mean(values)) if len(values) else np.nan
    if len(values) < 2:
        return mean, np.nan, np.nan, np.nan
    error, freedom = float(np.std(values, ddof=1) / np.sqrt(len(values))), len(values) - 1
    margin = error * float(stats.t.isf(SIGNIFICANCE / 2, freedom))
    p = float(2 * stats.t.sf(abs(mean) / error, freedom)) if error > 0 else float(mean == 0)
    return mean, mean - margin, mean + margin, p


def _test_contrasts(scores: np.ndarray) -> dict[str, float | str]:
    """The F test that (series, contrast) scores have mean zero, corrected unless Mauchly's test passes."""
    count, freedom = scores.shape
    spreads = np.linalg.eigvalsh(np.atleast_2d(np.cov(scores, rowvar=False)))
    if not spreads.sum() > 1e-20:
        return {"f": np.nan, "df1": freedom, "df2": freedom * (count - 1), "correction": "none", "p": np.nan}
    f = count * (scores.mean(axis=0) ** 2).sum() / spreads.sum()
    greenhouse = spreads.sum() ** 2 / (freedom * (spreads**2).sum())
    room = freedom * (count - 1 - freedom * greenhouse)
    huynh = min((count * freedom * greenhouse - 2) / room, 1) if room > 0 else 1
    mauchly = _mauchly(spreads, count)
    if mauchly > SIGNIFICANCE:
        correction, epsilon = "none", 1.0
    else:
        correction, epsilon = (
            ("Greenhouse-Geisser", greenhouse) if greenhouse < 0.75 else ("Huynh-Feldt", huynh)
        )
    return {
        "f": f,
        "df1": freedom,
        "df2": freedom * (count - 1),
        "mauchly_p": mauchly,
        "epsilon_gg": greenhouse,
        "epsilon_hf": huynh,
        "correction": correction,
        "p": stats.f.sf(f, epsilon * freedom, epsilon * freedom * (count - 1)),
    }


def _mauchly(spreads: np.ndarray, count: int) -> float:
    """The p-value of sphericity, from the covariance's eigenvalues; NaN with too few series to tell."""
    size = len(spreads)
    if size == 1:
        return 1.0
    if count <= size or spreads.min() <= 0:
        return np.nan
    factor = count - 1 - (2 * size**2 + size + 2) / (6 * size)
    return float(stats.chi2.sf(-factor * np.log(spreads / spreads.mean()).sum(), size * (size + 1) / 2 - 1))
