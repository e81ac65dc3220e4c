"""Daily and weekly retail panels, and the protocols that they are scored by."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from previsa import Settings
from previsa.models.panel import Panel
from previsa.models.panel.frame_panel import panel_of_frames


@dataclass(frozen=True)
class Task:
    read: Callable[[Path], pd.DataFrame]
    horizon: int
    windows: int
    lag: int  # of the differences that MASE divides by
    drivers: tuple[str, ...] = ()

    def panel(self, data: Path) -> Panel:
        """A missing row is unknown."""
        settings = Settings(drivers=list(self.drivers), horizon=self.horizon, missing_rows="unknown")
        return panel_of_frames(self.read(data), None, settings, None)[0]


def _rossmann(data: Path) -> pd.DataFrame:
    rows = pd.read_parquet(data / "rossmann.parquet").drop(columns=["store_type", "assortment"])
    return rows.rename(columns={"store": "unique_id"})


def _pasta(data: Path) -> pd.DataFrame:
    return pd.read_parquet(data / "pasta.parquet", columns=["item", "ds", "y"]).rename(
        columns={"item": "unique_id"}
    )


def _orange_juice(data: Path) -> pd.DataFrame:
    rows = (
        pd.read_parquet(data / "orange_juice.parquet")
        .drop(columns="week")
        .astype({"store": str, "brand": str})
    )
    return rows.assign(unique_id=rows["store"] + "/" + rows["brand"])


def _whole_weeks(days: pd.DataFrame, weekday: int) -> pd.DataFrame:
    weeks = days["ds"] - pd.to_timedelta((days["ds"].dt.weekday - weekday) % 7, "D")
    whole = weeks.between(days["ds"].min(), days["ds"].max() - pd.Timedelta(days=6))
    return days.assign(ds=weeks)[whole].groupby(["unique_id", "ds"], as_index=False).sum()


def _rossmann_weeks(data: Path) -> pd.DataFrame:
    days = _rossmann(data)
    return _whole_weeks(days.assign(state_holiday=(days["state_holiday"].astype(str) != "0").astype(int)), 0)


_ROSSMANN = ("open", "promo", "state_holiday", "school_holiday")
TASKS = {
    "rossmann-daily": Task(_rossmann, 48, 10, 7, _ROSSMANN),
    "rossmann-weekly": Task(_rossmann_weeks, 13, 8, 1, _ROSSMANN),
    "pasta-daily": Task(_pasta, 28, 10, 7),
    "pasta-weekly": Task(lambda data: _whole_weeks(_pasta(data), 3), 13, 10, 1),
    "orange-juice": Task(_orange_juice, 4, 3, 1, ("price", "deal", "feat")),
}
