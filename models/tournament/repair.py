"""After a bias alarm: the part of a level shift that the models have not caught up with yet."""

import numpy as np

from previsa.models.panel.arrays import ratio
from previsa.models.panel.origins import CONSECUTIVE

# Before looking, the odds that a shift began in any one period near the alarm's stretch.
SHIFT_ODDS = 0.01
# The size of a real shift, in deviations of the one-step error.
SHIFT_DEVIATIONS = 2.5


def level_correction(
    paths: np.ndarray, actual: np.ndarray, scale: np.ndarray, since: np.ndarray
) -> np.ndarray:
    """(series, step) to add to the forecasts of alarmed series.

    `since` counts the periods in each one's biased stretch. Every recent period from just before it is
    tried as the start of a shift, and the answers are averaged by their posterior odds against no shift.
    A false alarm thus moves little, and less as later periods fail to confirm it.
    """
    count = min(CONSECUTIVE, paths.shape[1] - 1)
    paths, actual, scale = paths[:, -count - 1 :], actual[:, -count - 1 : -1, 0], scale[:, -count - 1 : -1, 0]
    errors = actual - paths[:, :-1, 0]
    # How far each period's news moved the forecast of the next.
    revisions = paths[:, 1:, 0] - paths[:, :-1, 1]
    odds, remaining = np.zeros((2, len(paths), count))
    # One period alone cannot tell a shift from a spike.
    for start in range(count - 1):
        log_odds, left = _shift_from(errors[:, start:], revisions[:, start:], scale[:, start])
        plausible = (count - start <= since + 2) & np.isfinite(log_odds + left)
        odds[:, start] = np.where(plausible, SHIFT_ODDS * np.exp(np.minimum(log_odds, 200)), 0)
        remaining[:, start] = np.where(plausible, left, 0)
    correction = (odds * remaining).sum(axis=1) / (1 + odds.sum(axis=1))
    # A shift in a seasonal series is larger in season; the root hedges against its being additive.
    recent = np.nan_to_num(paths[:, -4:, 0]).mean(axis=1, keepdims=True)
    return correction[:, None] * np.sqrt(np.minimum(ratio(paths[:, -1], recent, 1), 4))


def _shift_from(
    errors: np.ndarray, revisions: np.ndarray, scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The log Bayes factor of a shift at the first of these periods, and how much of it is still missed."""
    absorbed = np.cumsum(revisions, axis=1)
    gaps = ratio(errors + absorbed - revisions, scale[:, None])
    # The lesser middle value, so that of two periods a spike does not set the size.
    middle = np.take_along_axis(gaps, np.argsort(np.abs(gaps), axis=1)[:, [(gaps.shape[1] - 1) // 2]], axis=1)
    shift = np.clip(gaps, middle - 1.5, middle + 1.5).mean(axis=1)
    precision = gaps.shape[1] * SHIFT_DEVIATIONS**2
    believed = precision / (1 + precision)
    unexplained = np.minimum((gaps - believed * shift[:, None]) ** 2, 9).sum(axis=1)
    surprise = np.minimum(ratio(errors, scale[:, None]) ** 2, 16).sum(axis=1)
    log_odds = (surprise - unexplained - np.log1p(precision)) / 2
    left = believed * shift * scale - absorbed[:, -1]
    # Models that have overshot will come back by themselves.
    return log_odds, np.where(left * shift > 0, left, 0 * left)
