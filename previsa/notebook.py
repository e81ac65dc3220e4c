"""`previsa.forecast`: the tournament alone, on a frame, with no server and no files."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from previsa.errors import SettingsError, suggest
from previsa.models.drivers.checks import doubts_about_drivers
from previsa.models.hierarchy.groups import Hierarchy
from previsa.models.hierarchy.reconciliation import reconcile_forecasts
from previsa.models.hierarchy.totals import totals_table
from previsa.models.panel.batches import local_runner
from previsa.models.panel.frame_panel import panel_of_frames
from previsa.models.panel.frames import as_pandas, as_text
from previsa.models.tournament import hold_tournament
from previsa.settings.forecasting import ForecastSettings
from previsa.settings.loading import check_settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OPTIONS = [*ForecastSettings.model_fields, "missing_rows"]
_LISTS = ("drivers", "groups", "quantiles")


@dataclass(frozen=True)
class ForecastResult:
    forecasts: pd.DataFrame
    leaderboard: pd.DataFrame
    warnings: list[str]
    totals: pd.DataFrame = field(default_factory=pd.DataFrame)
    effects: pd.DataFrame = field(default_factory=pd.DataFrame)
    lost_sales: pd.DataFrame = field(default_factory=pd.DataFrame)
    sales: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)  # as they were understood

    def plot(self, ids: Any = None, history: int | None = None) -> "Figure":
        """Charts the series in `ids`, or the six largest: `history` periods, forecast and intervals."""
        from previsa.plotting import plot_forecasts  # matplotlib takes a second to import

        return plot_forecasts(self.sales, self.forecasts, None if ids is None else _listed(ids), history)


def forecast(
    sales: Any,
    horizon: int = 12,
    *,
    preset: str = "default",
    jobs: int | None = 1,
    freq: str | None = None,
    models: Sequence[Any] = (),
    ends: Literal["own", "zero"] | None = None,
    drivers: Sequence[str] = (),
    future: Any = None,
    available: str | None = None,
    **options: Any,
) -> ForecastResult:
    """Forecasts each series of `sales`, a pandas, Polars or Arrow table with unique_id, ds and y.

    The grain is that of the dates; a coarser `freq` sums to it. `models` holds names of candidates, or
    objects made like statsforecast's, in place of the preset's. A series whose rows stop early is forecast
    from its own last period, with a warning unless `ends="own"`; `ends="zero"` reads the rest as no sales.
    `drivers` names the columns that explain sales, `future` is a table of their planned values, and
    `available` names the column that says whether an item could be sold.
    `options` are `missing_rows` and the other forecasting settings, such as `holidays`, `groups` and
    `quantiles`. The result's tables are pandas frames.
    """
    if ends not in ("own", "zero", None):
        raise SettingsError(f'ends must be "own" or "zero", not {ends!r}.')
    for name in options.keys() - _OPTIONS:
        hint = suggest(name, [*_OPTIONS, "freq", "ends", "drivers", "future", "available"])
        raise SettingsError(f'previsa.forecast has no option "{name}".{hint}')
    entrants = [models] if isinstance(models, str) else models
    named = [model for model in entrants if isinstance(model, str)]
    given = {"horizon": horizon, "preset": preset, "jobs": jobs, "freq": freq, "models": named}
    given |= {"drivers": drivers, "available": available, **options}
    settings = check_settings([("the call", given | {name: _listed(given.get(name)) for name in _LISTS})])
    sales = as_pandas(sales, "sales")
    panel, moves, notes = panel_of_frames(sales, future, settings, ends)
    notes += doubts_about_drivers(panel, settings.horizon)
    own_models = [model for model in entrants if not isinstance(model, str)]
    Hierarchy.of(panel, settings.groups)  # refuses an unknown level before the long work
    run_batches, totals = local_runner(settings.jobs), pd.DataFrame()
    tournament = hold_tournament(panel, settings, run_batches, own_models=own_models)
    notes += tournament.warnings
    if not moves.any():  # series that end in different periods have no total
        reconciliation = reconcile_forecasts(panel, tournament, settings, run_batches, own_models=own_models)
        tournament = reconciliation.tournament
        totals = totals_table(panel, reconciliation, tournament.distribution, settings.quantiles)
        notes += reconciliation.warnings
    for note in notes:
        warnings.warn(note, stacklevel=2)
    tables = {
        "forecasts": tournament.forecasts,
        "leaderboard": tournament.leaderboard,
        "sales": panel.to_frame(),
    }
    tables |= {name: table for name, table in tournament.tables.items() if name in ("effects", "lost_sales")}
    ids = sales["unique_id"].drop_duplicates()
    as_given = dict(zip(as_text(ids), ids, strict=True))

    def restored(table: pd.DataFrame) -> pd.DataFrame:
        """With the caller's own ids and dates, so that it merges with the caller's tables."""
        names = table["unique_id"].astype(object)
        if "ds" in table and moves.any():
            table = table.assign(ds=panel.frequency.shift_each(table["ds"], -names.map(moves)))
        return table.assign(unique_id=names.map(as_given))

    return ForecastResult(
        warnings=notes, totals=totals, **{name: restored(table) for name, table in tables.items()}
    )


def _listed(value: Any) -> list[Any]:
    return [] if value is None else list(value) if pd.api.types.is_list_like(value) else [value]
