"""Puts the shards' outcomes together. Only what concerns the present is brought into memory."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from previsa.models.drivers.demand import Demand
from previsa.models.drivers.promotions import promotion_state
from previsa.models.drivers.tables import effects_table, lost_sales, unplanned_warnings
from previsa.models.panel.batches import OnDemand
from previsa.models.panel.long_table import LongTable, Table
from previsa.models.panel.shards import assemble
from previsa.models.tournament.hypotheses import silence_warnings
from previsa.models.tournament.leaderboard import failure_warnings
from previsa.models.tournament.past import ShardedPast
from previsa.models.tournament.result import Tournament
from previsa.models.tournament.shard import Outcome
from previsa.models.tournament.state import pack_paths
from previsa.settings.forecasting import ForecastSettings


def assemble_tournament(
    demand: Demand,
    settings: ForecastSettings,
    shards: list[np.ndarray],
    outcomes: Sequence[Outcome],
    state: dict[str, pd.DataFrame],
) -> Tournament:
    panel, horizon, first = demand.panel, settings.horizon, outcomes[0]
    frames: dict[str, list[pd.DataFrame]] = {"leaderboard": [], "outliers": [], "recipes": []}
    kept_columns: dict[str, np.dtype] = {}

    def parts() -> Iterator[tuple[np.ndarray, dict[str, np.ndarray]]]:
        for rows, outcome in zip(shards, outcomes, strict=True):
            for name, found in frames.items():
                found.append(getattr(outcome, name))
            kept_columns.update(outcome.kept_board.dtypes)
            yield rows, outcome.columns | outcome.distribution.arrays() | outcome.by_series

    arrays = assemble(len(panel.ids), parts())
    board, outliers, recipes = (_by_series(frames.pop(name), panel.ids) for name in list(frames))
    forecasts = {
        "unique_id": np.repeat(panel.ids, horizon),
        "ds": np.tile(panel.future(horizon), len(panel.ids)),
        **{name: arrays[name].ravel() for name in first.columns},
        "model": np.repeat(arrays["model"], horizon),
        "baseline": (arrays["forecast"] / demand.uplifts_at(-1)[:, :horizon]).ravel(),
    }
    described = {name: arrays[name] for name in ("demand_class", "silent_periods", "level_correction")}
    past = ShardedPast(shards, OnDemand(lambda number: outcomes[number].past, range(len(shards))))
    kept: dict[str, Table] = {
        "recipes": recipes,
        "leaderboard": LongTable(partial(_kept_boards, outcomes, kept_columns)),
        "paths": LongTable(partial(_kept_paths, demand, past)),
    }
    return Tournament(
        forecasts=pd.DataFrame(forecasts, copy=False),
        scale=arrays["scale"],
        settled_scale=arrays["settled_scale"],
        leaderboard=board,
        series=pd.DataFrame({"unique_id": panel.ids} | described),
        tables={"outliers": outliers, "effects": effects_table(demand), "lost_sales": lost_sales(demand)},
        state={**state, **kept, **promotion_state(demand)},
        warnings=failure_warnings(board)
        + silence_warnings(panel, arrays["silent_periods"], arrays["level_before_silence"])
        + unplanned_warnings(demand, horizon),
        distribution=first.distribution.with_arrays(arrays),
        demand=demand,
        past=past,
        lessons=first.precedent.lessons,
        published_quantiles=tuple(settings.quantiles),
    )


def _by_series(frames: list[pd.DataFrame], ids: np.ndarray) -> pd.DataFrame:
    table = pd.concat([frame for frame in frames if len(frame)] or frames[:1], ignore_index=True)
    frames.clear()
    order = np.argsort(pd.Index(ids).get_indexer(table["unique_id"]), kind="stable")
    return pd.DataFrame({name: column.to_numpy()[order] for name, column in table.items()}, copy=False)


def _kept_boards(outcomes: Sequence[Outcome], columns: dict[str, np.dtype]) -> Iterator[pd.DataFrame]:
    """The grid's columns may be in some shards only."""
    texts = {name: "" for name, kind in columns.items() if kind.kind == "O"}
    for outcome in outcomes:
        board = outcome.kept_board
        yield board.assign(**{name: texts.get(name, np.nan) for name in columns if name not in board})[
            list(columns)
        ]


def _kept_paths(demand: Demand, past: ShardedPast) -> Iterator[pd.DataFrame]:
    dates = demand.panel.periods[demand.origins.lengths - 1]
    for rows, shard in zip(past.rows, past.shards, strict=True):
        yield pack_paths(shard.paths, shard.returns, demand.panel.ids[rows], dates)
