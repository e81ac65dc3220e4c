"""What one tournament leaves for the next, and which series need a new one."""

import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from previsa.models.panel import Panel
from previsa.models.panel.long_table import Table, as_long, whole
from previsa.models.panel.origins import CONSECUTIVE, Origins
from previsa.models.preparation.silence import Returns
from previsa.models.tournament.lineup import Entrant
from previsa.settings.forecasting import ForecastSettings

FORMAT = 1  # raise it when the state changes shape
RECIPE = ""  # the name under which the recipe's own forecasts are kept
CHANCE, LEVEL = "chance of a return", "level of a return"  # and these, for silent series
BROKEN = "kept recipe failed"
RETRIED = "a candidate failed before"
# The errors that a series' own numbers cause. Any other may have passed by the next run.
LASTING_ERRORS = {"Exception", "ValueError", "LinAlgError", "IndexError", "NotImplementedError"}
LASTING_ERRORS |= {"ZeroDivisionError", "OverflowError", "FloatingPointError"}
# A level correction looks CONSECUTIVE periods back, and follows an alarm for at least this many.
CORRECTED_PERIODS = 4
# Earlier forecasts say nothing about a history whose total has been restated by more than this.
RESTATED_SHARE = 0.05
RECENCY = 0.9
TOTALS = ("total", "recent_total")

# By series, the first period of its biased stretch; NaT if it only needs a new tournament.
Alarmed = Mapping[str, pd.Timestamp]


def rules(panel: Panel, settings: ForecastSettings, entrants: list[Entrant]) -> dict[str, str]:
    """A recipe holds only under the rules that chose it."""
    chosen = {
        name: getattr(settings, name) for name in ("preset", "horizon", "measure", "holdout", "damp_outliers")
    }
    chosen |= {
        "format": FORMAT,
        "frequency": panel.frequency.name,
        "models": sorted(entrant.name + entrant.parameters for entrant in entrants),
    }
    chosen["drivers"] = sorted({driver.name.partition("=")[0] for driver in panel.drivers}) or None
    chosen["holidays"] = settings.holidays
    return {name: json.dumps(value) for name, value in chosen.items()}


@dataclass(frozen=True)
class TournamentState:
    """The kept state of one shard, lined up with today's series and origins."""

    reasons: np.ndarray  # (series,) of str: why a series needs a tournament; "" if it does not
    board: pd.DataFrame  # the kept leaderboard of the series that still exist
    paths: dict[str, np.ndarray]  # (series, origin, step), NaN where nothing was kept
    chosen: np.ndarray  # (series,) of datetime: the origin of the last tournament
    shifted: np.ndarray  # (series,) of datetime: the start of the last biased stretch, or NaT
    recipes: pd.DataFrame | None = None  # `board` before the hypotheses took their shares: this is kept

    def recipe(self, origins: Origins) -> np.ndarray:
        """A copy of the recipes' own earlier forecasts."""
        return self._kept(RECIPE, origins).copy()

    def returns(self, origins: Origins) -> Returns:
        """(series, origin, step): what the series that were silent at each origin might sell."""
        return Returns(self._kept(CHANCE, origins), self._kept(LEVEL, origins))

    def _kept(self, name: str, origins: Origins) -> np.ndarray:
        if name in self.paths:
            return self.paths[name]
        return np.full((len(self.reasons), len(origins), origins.steps), np.nan)

    def with_board(self, ids: np.ndarray, entries: pd.DataFrame) -> "TournamentState":
        """`entries` take the place of the rows of every series that has a reason."""
        kept = self.board[self.board["unique_id"].isin(ids[self.reasons == ""])]
        return replace(
            self, board=pd.concat([part for part in (kept, entries) if len(part)], ignore_index=True)
        )


@dataclass(frozen=True)
class Kept:
    """What the previous tournament left. Its long tables are read a shard at a time."""

    afresh: str  # why nothing of it holds; else ""
    rules: pd.Series
    recipes: pd.DataFrame  # a row for each of today's series, with its `age` and whether it is `restated`
    tables: Mapping[str, Table]

    @classmethod
    def of(
        cls, kept: Mapping[str, Table] | None, panel: Panel, todays: dict[str, str], afresh: Collection[str]
    ) -> "Kept":
        """Nothing kept is used for the series in `afresh`."""
        earlier = whole(kept["rules"]).iloc[0] if kept else pd.Series()
        if reason := _why_start_afresh(earlier, panel, todays):
            return cls(reason, earlier, pd.DataFrame({"restated": True}, panel.ids), {})
        assert kept is not None
        recipes = whole(kept["recipes"]).set_index("unique_id").reindex(panel.ids)
        age = panel.frequency.distance(recipes["chosen"].fillna(panel.origin), panel.origin)
        # A recipe chosen at this very origin must answer for any change at all in the sales that chose it.
        tolerance = np.where(age > 0, RESTATED_SHARE, 1e-12)[:, None]
        totals, now = (
            recipes[list(TOTALS)].to_numpy(),
            _totals(panel.values[:, panel.periods <= earlier["origin"]]),
        )
        restated = ~(np.abs(now - totals) <= tolerance * totals).all(axis=1) | recipes.index.isin(
            list(afresh)
        )
        return cls("", earlier, recipes.assign(age=age, restated=restated), kept)

    def take(self, rows: np.ndarray) -> "Kept":
        recipes, long = self.recipes.take(rows), self.tables.keys() & {"leaderboard", "paths"}
        tables = {name: as_long(self.tables[name]).of(recipes.index.to_numpy()) for name in sorted(long)}
        return replace(self, recipes=recipes, tables=tables)

    def unknown(self, panel: Panel, origins: Origins, horizon: int) -> np.ndarray:
        """(series, origin): where no forecast is kept. Those from the present are always made anew."""
        unknown = np.repeat(self.recipes["restated"].to_numpy()[:, None], len(origins), axis=1)
        if not self.afresh:
            earlier = Origins.of(panel.take(np.arange(1)).until(self.rules["origin"]), horizon)
            unknown |= ~np.isin(origins.lengths, earlier.lengths)
        unknown[:, -1] = True
        return unknown

    def idle(self, recipe_age: int) -> set[str]:
        """The candidates that worked and got no weight, unless old recipes are due to try them again."""
        if self.afresh or (self.recipes["age"] >= recipe_age).mean() > 0.5:
            return set()
        board = whole(self.tables["leaderboard"])
        return set(board["model"]) - set(board["model"][(board["weight"] > 0) | (board["status"] != "ok")])


def restore_state(
    kept: Kept, panel: Panel, origins: Origins, family: np.ndarray, recipe_age: int, alarmed: Alarmed
) -> TournamentState:
    """`kept`, `panel` and `alarmed` are one shard's."""
    ids, recipes = pd.Index(panel.ids), kept.recipes
    if kept.afresh:
        never = np.full(len(ids), np.datetime64("NaT", "ns"))
        return TournamentState(
            np.full(len(ids), kept.afresh, object), pd.DataFrame({"unique_id": []}), {}, never, never
        )
    board, age, restated = (
        whole(kept.tables["leaderboard"]),
        recipes["age"].to_numpy(),
        recipes["restated"].to_numpy(),
    )
    conditions = {
        "new series": recipes["chosen"].isna().to_numpy(),
        # A repeated run has answered its alarms already.
        "bias alarm": ids.isin(list(alarmed)) & ((age > 0) | restated),
        "history restated": restated,
        "demand class changed": (recipes["family"] != family).to_numpy(),
        f"recipe is {recipe_age} or more periods old": age >= recipe_age,
        RETRIED: ids.isin(_may_have_recovered(board)),
    }
    reasons = np.select(list(conditions.values()), list(conditions), "").astype(object)
    shifted = recipes["shifted"].where(
        ~restated & (recipes["shifted"] > panel.frequency.shift(panel.origin, -CONSECUTIVE))
    )
    since = pd.Series(dict(alarmed), dtype="datetime64[ns]").reindex(ids)
    earliest = panel.frequency.shift(panel.origin, CORRECTED_PERIODS - CONSECUTIVE)
    shifted = shifted.where(since.isna(), since.where(~(shifted < since), shifted).clip(lower=earliest))
    dates = panel.periods[origins.lengths - 1]
    paths = _unpack(whole(kept.tables["paths"]), ids.where(~restated), dates, origins.steps)
    return TournamentState(reasons, board, paths, recipes["chosen"].to_numpy(), shifted.to_numpy())


def _why_start_afresh(earlier: pd.Series, panel: Panel, todays: dict[str, str]) -> str:
    if earlier.empty:
        return "first run"
    if changed := [name for name, value in todays.items() if earlier.get(name, "null") != value]:
        return f"{changed[0]} changed"
    return "" if earlier["origin"] in panel.periods else "history ends earlier than before"


def _may_have_recovered(board: pd.DataFrame) -> pd.Series:
    """The series on which a candidate failed for want of memory, a file, a service or the like."""
    failed = board[board["failure"] != ""]
    error = failed["failure"].astype(str).str.extract(r"^(?:[a-z ]+: )?([A-Z]\w+): ", expand=False)
    return failed.loc[error.notna() & ~error.isin(LASTING_ERRORS), "unique_id"]


def _totals(values: np.ndarray) -> np.ndarray:
    """(series, TOTALS). The second favours the latest periods, so it notices sales moved in time."""
    sizes = np.abs(np.nan_to_num(values))
    recency = RECENCY ** np.arange(sizes.shape[1])[::-1]
    return np.column_stack([sizes.sum(axis=1), (sizes * recency).sum(axis=1)])


def _unpack(
    stored: pd.DataFrame, ids: pd.Index, dates: pd.DatetimeIndex, steps: int
) -> dict[str, np.ndarray]:
    """Forecasts from the present origin are always made anew."""
    names = pd.Categorical(stored["unique_id"])
    known = pd.Series(np.arange(len(ids)), ids)[ids.notna()]
    rows = known.reindex(names.categories).fillna(-1).to_numpy(int)[names.codes]
    at = dates[:-1].get_indexer(stored["origin"])
    values = stored[[f"step_{step}" for step in range(1, steps + 1)]].to_numpy(np.float32)
    paths = {}
    for name in (RECIPE, CHANCE, LEVEL):  # formats 1 and 2 also kept the candidates' own
        members = np.flatnonzero((stored["model"] == name) & (rows >= 0) & (at >= 0))
        paths[name] = np.full((len(ids), len(dates), steps), np.nan)
        paths[name][rows[members], at[members]] = values[members]
    return paths


def pack_recipes(state: TournamentState, panel: Panel, family: np.ndarray) -> pd.DataFrame:
    columns = {"unique_id": panel.ids, "chosen": state.chosen, "shifted": state.shifted, "family": family}
    return pd.DataFrame(columns | dict(zip(TOTALS, _totals(panel.values).T, strict=True)))


def pack_paths(paths: np.ndarray, returns: Returns, ids: np.ndarray, dates: pd.DatetimeIndex) -> pd.DataFrame:
    named = {RECIPE: paths, CHANCE: returns.chance, LEVEL: returns.level}
    return pd.concat([_pack(name, values, ids, dates) for name, values in named.items()], ignore_index=True)


def as_kept(paths: np.ndarray) -> np.ndarray:
    """Earlier forecasts are kept in single precision. Rounding them at once makes a rerun exact."""
    with np.errstate(over="ignore"):
        return np.concatenate([paths[:, :-1].astype(np.float32), paths[:, -1:]], axis=1)


def _pack(model: str, paths: np.ndarray, ids: np.ndarray, dates: pd.DatetimeIndex) -> pd.DataFrame:
    rows, at = np.nonzero(np.isfinite(paths[:, :, 0]))
    steps = pd.DataFrame(
        paths[rows, at].astype(np.float32), columns=[f"step_{step + 1}" for step in range(paths.shape[2])]
    )
    return pd.concat(
        [
            pd.DataFrame({"unique_id": ids[rows], "origin": dates[at], "model": model}),
            steps,
        ],
        axis=1,
    )
