"""What one tournament leaves for the next, and which series need a new one."""

import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from previsa.models.panel import Panel
from previsa.models.panel.origins import CONSECUTIVE, Origins
from previsa.models.preparation.silence import Returns
from previsa.models.tournament.fitting import Trained
from previsa.models.tournament.leaderboard import in_order
from previsa.models.tournament.lineup import Entrant
from previsa.settings.forecasting import ForecastSettings

FORMAT = 1  # raise it when the state changes shape
RECIPE = ""  # the name under which the recipe's own forecasts are kept, beside the pooled models'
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
# The learners are trained again at this age, or once this share of the series is new or restated.
RETRAIN_PERIODS = 6
RETRAIN_SHARE = 0.2
KEPT_BITS = 12
TOTALS = ("total", "recent_total")
_LEARNER_COLUMNS = ["name", *Trained._fields]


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
    """The kept state, lined up with today's series and origins."""

    reasons: np.ndarray  # (series,) of str: why a series needs a tournament; "" if it does not
    board: pd.DataFrame  # the kept leaderboard of the series that still exist
    paths: dict[str, np.ndarray]  # (series, origin, step), NaN where nothing was kept
    chosen: np.ndarray  # (series,) of datetime: the origin of the last tournament
    shifted: np.ndarray  # (series,) of datetime: the start of the last biased stretch, or NaT
    trained: dict[str, Trained]  # the learners, unless it is time to train them again
    trained_at: pd.Timestamp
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


def restore_state(
    kept: Mapping[str, pd.DataFrame] | None,
    panel: Panel,
    origins: Origins,
    family: np.ndarray,
    todays_rules: dict[str, str],
    recipe_age: int,
    alarmed: Collection[str],
    afresh: Collection[str],
) -> TournamentState:
    ids = pd.Index(panel.ids)
    if reason := _why_start_afresh(kept, panel, todays_rules):
        never = np.full(len(ids), np.datetime64("NaT", "ns"))
        return TournamentState(
            np.full(len(ids), reason, object),
            pd.DataFrame({"unique_id": []}),
            {},
            never,
            never,
            {},
            panel.origin,
        )
    assert kept is not None
    recipes = kept["recipes"].set_index("unique_id").reindex(ids)
    earlier = panel.values[:, panel.periods <= kept["rules"]["origin"].iloc[0]]
    new = recipes["chosen"].isna().to_numpy()
    age = panel.frequency.distance(recipes["chosen"].fillna(panel.origin), panel.origin)
    # A recipe chosen at this very origin must answer for any change at all in the sales that chose it.
    tolerance = np.where(age > 0, RESTATED_SHARE, 1e-12)[:, None]
    totals = recipes[list(TOTALS)].to_numpy()
    restated = ~(np.abs(_totals(earlier) - totals) <= tolerance * totals).all(axis=1) | ids.isin(list(afresh))
    conditions = {
        "new series": new,
        # A repeated run has answered its alarms already.
        "bias alarm": ids.isin(list(alarmed)) & ((age > 0) | restated),
        "history restated": restated,
        "demand class changed": (recipes["family"] != family).to_numpy(),
        f"recipe is {recipe_age} or more periods old": age >= recipe_age,
        RETRIED: ids.isin(_may_have_recovered(kept["leaderboard"])),
    }
    reasons = np.select(list(conditions.values()), list(conditions), "").astype(object)
    shifted = recipes["shifted"].where(
        ~restated & (recipes["shifted"] > panel.frequency.shift(panel.origin, -CONSECUTIVE))
    )
    if isinstance(alarmed, Mapping):
        since = (
            pd.Series(dict(alarmed), dtype="datetime64[ns]").drop(list(afresh), errors="ignore").reindex(ids)
        )
        earliest = panel.frequency.shift(panel.origin, CORRECTED_PERIODS - CONSECUTIVE)
        shifted = shifted.where(since.isna(), since.where(~(shifted < since), shifted).clip(lower=earliest))
    board = kept["leaderboard"]
    paths = _unpack(kept["paths"], ids.where(~restated), panel.periods[origins.lengths - 1], origins.steps)
    trained_at = kept["rules"]["trained_at"].iloc[0]
    # Format 1 kept no signatures, so its models match none.
    learners = kept["learners"].reindex(columns=_LEARNER_COLUMNS, fill_value="")
    trained = {name: Trained(*rest) for name, *rest in learners.itertuples(index=False)}
    stale = panel.frequency.distance(trained_at, panel.origin) >= min(recipe_age, RETRAIN_PERIODS)
    if stale or restated.mean() > (RETRAIN_SHARE if trained_at < panel.origin else 0):
        trained, trained_at = {}, panel.origin
    chosen = recipes["chosen"].to_numpy()
    board = board[board["unique_id"].isin(ids)]
    return TournamentState(reasons, board, paths, chosen, shifted.to_numpy(), trained, trained_at)


def _why_start_afresh(kept: Mapping[str, pd.DataFrame] | None, panel: Panel, todays: dict[str, str]) -> str:
    if not kept:
        return "first run"
    earlier = kept["rules"].iloc[0]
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
    for model, members in stored.groupby("model", observed=True).indices.items():
        members = members[(rows[members] >= 0) & (at[members] >= 0)]
        paths[str(model)] = np.full((len(ids), len(dates), steps), np.nan)
        paths[str(model)][rows[members], at[members]] = values[members]
    return paths


def pack_state(
    state: TournamentState, panel: Panel, origins: Origins, family: np.ndarray, todays_rules: dict[str, str]
) -> dict[str, pd.DataFrame]:
    recipes = {
        "unique_id": panel.ids,
        "chosen": state.chosen,
        "shifted": state.shifted,
        "family": family,
        **dict(zip(TOTALS, _totals(panel.values).T, strict=True)),
    }
    dates = panel.periods[origins.lengths - 1]
    return {
        "rules": pd.DataFrame([todays_rules | {"origin": panel.origin, "trained_at": state.trained_at}]),
        "learners": pd.DataFrame(
            [(name, *one) for name, one in state.trained.items()], columns=_LEARNER_COLUMNS
        ),
        "recipes": pd.DataFrame(recipes),
        "leaderboard": state.board if state.recipes is None else in_order(state.recipes),
        "paths": pd.concat(
            [_pack(name, paths, panel.ids, dates) for name, paths in state.paths.items()], ignore_index=True
        ),
    }


def as_kept(paths: np.ndarray) -> np.ndarray:
    """Earlier forecasts are kept in single precision. Rounding them at once makes a rerun exact."""
    with np.errstate(over="ignore"):
        return np.concatenate([paths[:, :-1].astype(np.float32), paths[:, -1:]], axis=1)


def round_for_keeping(paths: np.ndarray) -> None:
    """In place. A candidate's earlier forecasts only set weights, and fewer bits take half the disk."""
    fractions, exponents = np.frexp(paths[:, :-1])
    paths[:, :-1] = np.ldexp(np.round(fractions * 2**KEPT_BITS), exponents - KEPT_BITS)


def _pack(model: str, paths: np.ndarray, ids: np.ndarray, dates: pd.DatetimeIndex) -> pd.DataFrame:
    rows, at = np.nonzero(np.isfinite(paths[:, :, 0]))
    steps = pd.DataFrame(
        paths[rows, at].astype(np.float32), columns=[f"step_{step + 1}" for step in range(paths.shape[2])]
    )
    return pd.concat(
        [
            pd.DataFrame(
                {"unique_id": pd.Categorical.from_codes(rows, ids), "origin": dates[at], "model": model}
            ),
            steps,
        ],
        axis=1,
    )
