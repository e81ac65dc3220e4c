"""Small panels, and tournaments on them."""

import io

import numpy as np
import pandas as pd

from previsa.models.panel import Panel
from previsa.models.panel.batches import local_runner
from previsa.models.panel.long_table import whole
from previsa.models.panel.periods import MONTHLY
from previsa.models.tournament import hold_tournament
from previsa.settings.forecasting import ForecastSettings


def panel_of(rows, frequency=MONTHLY):
    """From a matrix, or from histories by name, which are made to end together."""
    if not isinstance(rows, dict):
        rows = {f"S{number:03d}": row for number, row in enumerate(rows)}
    length = max(map(len, rows.values()))
    values = np.array([np.r_[np.full(length - len(rows[name]), np.nan), rows[name]] for name in sorted(rows)])
    return Panel(
        np.array(sorted(rows), object),
        frequency.periods(pd.Timestamp("2018-01-01"), length),
        values,
        frequency,
    )


def seasonal(series, periods, season=12, noise=0.08, seed=0):
    """Steady seasonal sales, and the deviation of each series' noise."""
    random = np.random.default_rng(seed)
    level = random.uniform(100, 1000, (series, 1))
    wave = np.sin(2 * np.pi * (np.arange(periods) / season + random.random((series, 1))))
    return level * (1 + 0.3 * wave + noise * random.standard_normal((series, periods))), noise * level


def hold(panel, after=None, *, alarmed=(), afresh=(), own_models=(), run_batches=None, **settings):
    """A tournament. The state of the one that it comes `after` goes through Parquet, as in a workspace."""
    kept = after and {
        name: pd.read_parquet(io.BytesIO(whole(frame).to_parquet(index=False)))
        for name, frame in after.state.items()
    }
    settings = ForecastSettings(**{"horizon": 6} | settings)
    run_batches = run_batches or local_runner(settings.jobs or 1)
    return hold_tournament(
        panel, settings, run_batches, kept=kept, alarmed=alarmed, afresh=afresh, own_models=own_models
    )


def points(tournament):
    return tournament.forecasts["forecast"].to_numpy().reshape(tournament.scale.shape)


def reasons(tournament):
    return tournament.leaderboard.groupby("unique_id")["reason"].first().to_dict()


def backtest_of(tournament):
    """Every earlier forecast that has met its sales."""
    panel, origins = tournament.demand.panel, tournament.origins
    past, actual = tournament.past.take(np.arange(len(panel.ids))), origins.actuals(panel.observed)
    cells = row, at, step = np.nonzero(~np.isnan(actual - past.paths))
    dates = {
        "origin": panel.periods[origins.lengths[at] - 1],
        "ds": panel.periods[origins.lengths[at] + step],
    }
    numbers = {"y": actual, "forecast": past.paths, "mean": past.means, "scale": past.deviations}
    columns = {"unique_id": panel.ids[row], **dates, "step": step + 1}
    return pd.DataFrame(columns | {name: values[cells] for name, values in numbers.items()})


def assert_same_numbers(one, other):
    for table in ("forecasts", "series"):
        pd.testing.assert_frame_equal(getattr(one, table), getattr(other, table), check_exact=True)
    pd.testing.assert_frame_equal(backtest_of(one), backtest_of(other), check_exact=True)
    np.testing.assert_array_equal(one.scale, other.scale)
    np.testing.assert_array_equal(one.settled_scale, other.settled_scale)
