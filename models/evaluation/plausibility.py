"""Whether past sales can explain a total forecast. The bounds are wide: they catch accidents, not errors."""

import numpy as np
import pandas as pd

from previsa.models.panel import Panel

FACTOR = 3
# Units a period that never count, so that a handful of sales proves nothing.
SLACK = 10


def explain_total(panel: Panel, forecast: pd.Series) -> str | None:
    """What is wrong with `forecast`, the sum over all series by period, or None if nothing is."""
    sold = np.nansum(np.maximum(panel.values, 0), axis=0)
    lowest, highest = _bounds(sold, panel.frequency.season_length, len(forecast))
    noun = panel.frequency.noun
    if len(above := np.flatnonzero(forecast.to_numpy() > highest)):
        return (
            f"The forecasts for {panel.frequency.label(forecast.index[above[0]])} add up to "
            f"{forecast.iloc[above[0]]:,.0f}, and the best {noun} so far sold {sold.max():,.0f}. "
            "No trend in the history explains that."
        )
    if forecast.sum() < lowest.sum():
        return (
            f"The forecasts add up to {forecast.mean():,.0f} a {noun}, and the last {noun} sold "
            f"{sold[-1]:,.0f}. No trend or season in the history explains that."
        )
    return None


def _bounds(sold: np.ndarray, season: int, horizon: int) -> tuple[np.ndarray, np.ndarray]:
    """The extremes of the history, moved on along its steepest recent trends, and widened by FACTOR."""
    steps = np.arange(1, horizon + 1)
    spans = [span for span in (1, 3, season, len(sold) // 2) if 0 < span <= len(sold) // 2]
    slopes = [0, *((sold[-span:].mean() - sold[-2 * span : -span].mean()) / span for span in spans)]
    last = sold[-4:]
    growth = max(1, (last[1:] / last[:-1]).min()) if len(last) > 1 and last.all() else 1
    compounded = sold[-1] * np.exp(np.minimum(np.log(growth) * steps, 100))
    highest = np.maximum(sold.max() + max(slopes) * steps, compounded)
    recent = sold[-2 * max(season, 12) :]
    lowest = recent.min() - recent.std() + min(slopes) * steps
    return np.maximum(lowest / FACTOR - SLACK, 0), highest * FACTOR + SLACK
