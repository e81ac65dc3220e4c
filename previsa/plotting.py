"""Charts of a few series, for a notebook."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from previsa.errors import SettingsError, suggest

_SERIES_SHOWN = 6
_HORIZONS_SHOWN, _LEAST_PERIODS = 4, 60
_FORECAST = "#1f6fb2"


def plot_forecasts(
    sales: pd.DataFrame, forecasts: pd.DataFrame, ids: Sequence[Any] | None, history: int | None
) -> Figure:
    totals = forecasts.groupby("unique_id", observed=True, sort=False)["forecast"].sum()
    known = {str(name): name for name in totals.index}
    names = [str(name) for name in (totals.nlargest(_SERIES_SHOWN).index if ids is None else ids)]
    for name in set(names) - set(known):
        raise SettingsError(f'There is no series "{name}".{suggest(name, known)}')
    if not names:
        raise SettingsError("Name at least one series to plot.")
    shown = history or max(_HORIZONS_SHOWN * len(forecasts) // len(totals), _LEAST_PERIODS)
    figure, grid = plt.subplots(
        len(names), squeeze=False, figsize=(9, 2.4 * len(names)), layout="constrained"
    )
    plt.close(figure)  # or a notebook shows it twice
    for axes, name in zip(grid[:, 0], names, strict=True):
        past, ahead = (table[table["unique_id"] == known[name]] for table in (sales, forecasts))
        axes.plot(past["ds"][-shown:], past["y"][-shown:], color="0.2", linewidth=1, label="sales")
        axes.plot(ahead["ds"], ahead["forecast"], color=_FORECAST, marker=".", label="forecast")
        for level, alpha in ((80, 0.25), (95, 0.12)):
            bounds = ahead[f"lo-{level}"], ahead[f"hi-{level}"]
            axes.fill_between(ahead["ds"], *bounds, color=_FORECAST, alpha=alpha, label=f"{level}% interval")
        axes.set_title(name, loc="left", parse_math=False)
        axes.set_ylim(bottom=0)
        axes.xaxis.set_major_locator(ticks := AutoDateLocator())
        axes.xaxis.set_major_formatter(ConciseDateFormatter(ticks))
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=4, frameon=False)
    return figure
