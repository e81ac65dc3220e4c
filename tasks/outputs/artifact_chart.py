"""Total sales and forecasts as a picture that needs no server: an SVG in a data URI."""

import base64

import numpy as np
import pandas as pd

from previsa.models.panel.long_table import LongTable, sums_by_period
from previsa.tasks.storage.runs import Run

_WIDTH, _HEIGHT = 900, 340
_LEFT, _RIGHT, _TOP, _BOTTOM = 80, 40, 50, 35
_INK, _BLUE, _ORANGE = "#333", "#1f6fb2", "#d9730d"


def total_chart(run: Run, earlier: LongTable) -> str:
    """`earlier` has the last forecast published for each series and past period."""
    ahead = sum_of_means(run.long_table("forecasts"))
    sold = sums_by_period(run.long_table("sales", ["ds", "y"]), lambda rows: {"y": rows["y"]})["y"]
    sold = sold.loc[: run.origin].tail(max(36, 3 * len(ahead)))
    before = sum_of_means(earlier).loc[sold.index[0] :]
    periods = sold.index.append(ahead.index)
    levels = _levels(min(sold.min(), 0), pd.concat([sold, ahead, before]).max())

    def x(period: pd.Timestamp) -> float:
        return _LEFT + (period - periods[0]) / (periods[-1] - periods[0]) * (_WIDTH - _LEFT - _RIGHT)

    def y(units: float) -> float:
        return float(np.interp(units, levels[[0, -1]], [_HEIGHT - _BOTTOM, _TOP]))

    parts = [f'<rect width="{_WIDTH}" height="{_HEIGHT}" fill="white"/>']
    for level in levels:
        parts.append(f'<path d="M{_LEFT} {y(level):.1f}H{_WIDTH - _RIGHT}" stroke="#ddd"/>')
        parts.append(_text(_LEFT - 8, y(level) + 4, f"{level:,.10g}", "end"))
    for period in periods[:: -(-len(periods) // 8)]:
        parts.append(_text(x(period), _HEIGHT - 12, run.frequency.label(period), "middle"))
    lines = [
        ("Units sold", sold, _INK),
        ("Sum of means", ahead, _BLUE),
        ("Earlier forecasts", before, _ORANGE),
    ]
    for place, (label, totals, colour) in enumerate(line for line in lines if len(line[1])):
        points = [(f"{x(period):.1f}", f"{y(units):.1f}") for period, units in totals.items()]
        path = " ".join(map(",".join, points))
        parts.append(f'<polyline points="{path}" fill="none" stroke="{colour}" stroke-width="2"/>')
        parts += [f'<circle cx="{cx}" cy="{cy}" r="2.5" fill="{colour}"/>' for cx, cy in points]
        parts.append(_text(_LEFT + 130 * place, 26, f"● {label}", "start", colour))
    svg = (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{_HEIGHT}" '
        f'viewBox="0 0 {_WIDTH} {_HEIGHT}" font-family="sans-serif" font-size="13">{"".join(parts)}</svg>'
    )
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"


def sum_of_means(forecasts: LongTable) -> pd.Series:
    """By period. The first release published no mean."""
    means = forecasts.select("ds", "forecast", "mean")
    return sums_by_period(means, lambda rows: {"mean": rows.get("mean", rows["forecast"])})["mean"]


def _levels(lowest: float, highest: float) -> np.ndarray:
    """About five round numbers that span the range."""
    highest = max(highest, lowest + 1)
    rough = (highest - lowest) / 5
    steps = 10 ** np.floor(np.log10(rough)) * np.array([1, 2, 5, 10])
    step = steps[steps >= rough][0]
    return np.arange(np.floor(lowest / step), np.ceil(highest / step) + 1) * step


def _text(x: float, y: float, text: str, anchor: str, colour: str = _INK) -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}" fill="{colour}">{text}</text>'
