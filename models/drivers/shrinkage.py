"""Shrinks each series' effects towards its families', and those towards the panel's and towards none.

    beta(series) = panel + sum over the attributes of family(series) + own(series)

Each part has a normal prior with a variance for each term, found by MacKay's (1992) update: the sum of the
squared estimates over the number of them that the data determine. For the panel's part this leaves
max(0, 1 - caution / t²) of an effect whose t statistic is t, so a term that explains nothing drops out.
"""

from collections.abc import Sequence

import numpy as np

from previsa.models.drivers.regression import Likelihood, membership

ROUNDS = 5
# A series whose own evidence lies this many standard errors from its family's keeps its own effect:
# an Easter egg among a thousand steady products.
APART_ERRORS = 5.0
# With few series, their effects are taken to differ by this share of the mean effect.
USUAL_SPREAD = 0.2
# Series must differ by this many times their sampling variance, which is understated for skewed sales.
OWN_CAUTION = 1.5
_TINY = 1e-8


def shrink(
    likelihood: Likelihood, families: Sequence[np.ndarray], caution: np.ndarray, exceptions: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """The effects and their standard errors, (series, term). Each of `families` is (series,) of codes."""
    information, score = likelihood.information, likelihood.score
    count, terms = score.shape
    own_variance = np.full((count, terms), 0.1**2)
    members = [membership(codes) for codes in families]
    variances = [np.full(terms, 0.1**2) for _ in families]
    offsets = [np.zeros((count, terms)) for _ in families]
    for _ in range(ROUNDS):
        covariance = _inverse(information, 1 / own_variance)
        # What a series says about its prior mean, once its own part is integrated out.
        weight = information - information @ covariance @ information
        pull = _times(covariance, score) / own_variance
        panel, panel_variance = _panel_effect(
            weight.sum(axis=0),
            (pull - _times(weight, sum(offsets) + 0 * pull)).sum(axis=0),
            likelihood.shared_doubt[0],
            caution,
        )
        for number, member in enumerate(members):
            rest = pull - _times(weight, panel + sum(offsets) - offsets[number])
            together = (member @ weight.reshape(count, -1)).reshape(-1, terms, terms)
            offset, variances[number] = _family_effects(
                together, member @ rest, variances[number], likelihood.shared_doubt[number + 1]
            )
            offsets[number] = offset[families[number]]
        prior_mean = panel + sum(offsets) + 0 * pull
        own = _times(covariance, score - _times(information, prior_mean))
        doubt = np.diagonal(covariance, axis1=1, axis2=2)
        determined = np.maximum(1 - doubt / own_variance, _TINY)
        apart = (own / determined) ** 2 - APART_ERRORS**2 * doubt / determined
        squares = (own**2 * (apart <= 0)).sum(axis=0) + (USUAL_SPREAD * panel) ** 2
        usual = squares / (OWN_CAUTION * determined.sum(axis=0) + 1)
        own_variance = np.maximum(usual + _TINY, apart * (determined > 0.05) * exceptions)
    covariance = _inverse(information, 1 / own_variance)
    effects = prior_mean + _times(covariance, score - _times(information, prior_mean))
    doubt = np.diagonal(covariance, axis1=1, axis2=2)
    return effects, np.sqrt(doubt + panel_variance * (doubt / own_variance) ** 2)


def _panel_effect(
    information: np.ndarray, score: np.ndarray, shared_doubt: np.ndarray, caution: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean effects, and their variances had they not been shrunk."""
    overconfidence = 1 + shared_doubt * np.diag(information)
    variance = np.ones(len(score))
    unshrunk = overconfidence / (np.diag(information) + 1)
    for _ in range(30):
        covariance = _inverse(information, overconfidence / variance)
        effect = covariance @ score
        determined = np.maximum(1 - np.diag(covariance) * overconfidence / variance, _TINY)
        variance = np.clip(effect**2 / (caution * determined), _TINY**1.5, 9)
    return effect, np.maximum(unshrunk, np.diag(covariance) * overconfidence)


def _family_effects(
    information: np.ndarray, score: np.ndarray, variance: np.ndarray, shared_doubt: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    precision = (1 + shared_doubt * np.diagonal(information, axis1=1, axis2=2)) / variance
    covariance = _inverse(information, precision)
    effects = _times(covariance, score)
    determined = 1 - np.diagonal(covariance, axis1=1, axis2=2) * precision
    # The extra one doubts a difference between only two or three families.
    return effects, (effects**2).sum(axis=0) / (determined.sum(axis=0) + 1) + _TINY


def _inverse(information: np.ndarray, precision: np.ndarray) -> np.ndarray:
    return np.linalg.inv(information + precision[..., None] * np.eye(precision.shape[-1]))


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]
