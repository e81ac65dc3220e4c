"""Real launches of m5_monthly, each named as like its department, from before its first sale and after.

python -m benchmarks.launches --data DIR [--origins 2013-06 ...] [--sample N] [--horizon H]
"""

import argparse
from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks import panels
from benchmarks.life_cycles import score
from previsa.models.hierarchy.groups import group_id
from previsa.models.overrides.launch_list import Likes, launch_table
from previsa.models.overrides.launches import forecast_launches
from previsa.models.panel import Panel
from previsa.models.panel.batches import local_runner
from previsa.models.tournament import Tournament, hold_tournament
from previsa.settings import Settings

# Months of sales at the origin. Those with none are launched in the next three.
AGES = {"0": (-2, 0), "1-2": (1, 2), "3-5": (3, 5), "6-11": (6, 11), "12-17": (12, 17)}
LAUNCHES_AN_AGE = 100


def forecasts_at(
    whole: Panel, origin: str, sample: int, horizon: int
) -> tuple[Panel, Tournament, pd.DataFrame, np.ndarray, np.ndarray]:
    """The panel as a run would see it, its tournament, the launches, and each series' age and later sales."""
    known = whole.periods.get_loc(origin) + 1
    ages = known - np.argmax(whole.values > 0, axis=1)

    def some(wanted: np.ndarray, count: int) -> np.ndarray:
        rows = np.flatnonzero(wanted)
        return rows[np.unique(np.linspace(0, len(rows) - 1, count).astype(int))] if len(rows) else rows

    new = np.concatenate(
        [some((ages >= low) & (ages <= high), LAUNCHES_AN_AGE) for low, high in AGES.values()]
    )
    rows = np.union1d(new, some(ages > 17, sample))
    hidden = whole.take(rows)
    actual = np.where(
        ages[rows, None] + np.arange(horizon) >= 0, hidden.values[:, known : known + horizon], np.nan
    )
    hidden.values[ages[rows] <= 0, known - 1] = 0
    panel = hidden.until(whole.periods[known - 1])
    launches = {
        "unique_id": whole.ids[new],
        "launch": whole.periods[known - ages[new]],
        "like": [group_id("dept_id", name) for name in whole.attributes["dept_id"][new]],
        "share": 1.0,
    }
    tournament = hold_tournament(panel, Settings(horizon=horizon, preset="fast"), local_runner())
    return panel, tournament, launch_table(pd.DataFrame(launches)), ages[rows], actual


def cells(
    panel: Panel, tournament: Tournament, launches: pd.DataFrame, ages: np.ndarray, actual: np.ndarray
) -> Iterator[pd.DataFrame]:
    finder = Likes(panel, launches["unique_id"])
    likes = {row.unique_id: finder.find(row.like) for row in launches.itertuples()}
    named, _ = forecast_launches(panel, tournament, launches, likes)
    bands = pd.cut(ages, [-3, *(high for _, high in AGES.values())], labels=list(AGES)).repeat(
        actual.shape[1]
    )
    for name, one in {"named": named, "not named": tournament}.items():
        yield one.forecasts.assign(y=actual.ravel(), months=bands, how=name).dropna(subset=["y", "months"])


def scores(forecasts: pd.DataFrame) -> pd.DataFrame:
    rows = {
        key: score({name: rows[name].to_numpy() for name in rows}, rows["y"].to_numpy())
        | {
            "series": rows["unique_id"].nunique(),
            "over 95%": 100 * (rows["y"] > rows["hi-95"]).mean(),
            "forecast / sales": rows["mean"].sum() / rows["y"].sum(),
        }
        for key, rows in forecasts.groupby(["months", "how"], observed=True)
    }
    return pd.DataFrame.from_dict(rows, orient="index").round(2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    panels.add_data_option(parser)
    parser.add_argument("--origins", nargs="+", default=["2014-07", "2015-01", "2015-04"])
    parser.add_argument("--sample", type=int, default=700, help="Older series, evenly spread.")
    parser.add_argument("--horizon", type=int, default=6)
    arguments = parser.parse_args()
    for name in panels.available(["m5_monthly"], arguments.data):
        whole = panels.load(name, arguments.data)
        made = (
            forecasts_at(whole, f"{month}-01", arguments.sample, arguments.horizon)
            for month in arguments.origins
        )
        print(scores(pd.concat(part for one in made for part in cells(*one))).to_string())


if __name__ == "__main__":
    main()
