"""One tournament from start to end: what is learnt from samples, and then the shards, the first one first."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from operator import call
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from previsa.models.drivers.demand import Demand
from previsa.models.panel import Panel
from previsa.models.panel.batches import BatchRunner, OnDemand
from previsa.models.panel.long_table import Table, whole
from previsa.models.panel.origins import Origins
from previsa.models.panel.shards import shards_of
from previsa.models.tournament.assembly import assemble_tournament
from previsa.models.tournament.learners import Trained, kept_learners, learners_table, train_learners
from previsa.models.tournament.lineup import ONE_WINNER, SLOW_SECONDS, line_up
from previsa.models.tournament.result import Tournament
from previsa.models.tournament.shard import Outcome, Precedent, Shard, conclude, decide_recipes, hold_shard
from previsa.models.tournament.state import Alarmed, Kept, rules
from previsa.models.tournament.young_series import kinship_claims
from previsa.progress import followed
from previsa.settings.forecasting import ForecastSettings

# With fewer shards than this after the first, they would leave workers idle.
FEWEST_WHOLE_SHARDS = 3


def hold_tournament(
    panel: Panel,
    settings: ForecastSettings,
    run_batches: BatchRunner,
    *,
    kept: Mapping[str, Table] | None = None,
    alarmed: Collection[str] = (),
    afresh: Collection[str] = (),
    own_models: Sequence[Any] = (),
) -> Tournament:
    """Forecasts every series. `kept` is the previous tournament's state.

    Alarmed series get a new tournament. If `alarmed` maps each to the first period of its biased
    stretch, their level is corrected too. Nothing kept is used for the series in `afresh`.
    `own_models` join the candidates in `settings.models`.
    """
    entrants, origins = line_up(settings, own_models, panel.frequency), Origins.of(panel, settings.horizon)
    is_preset = not (settings.models or own_models or settings.preset in ONE_WINNER)
    demand, todays_rules = (
        Demand(panel, origins, settings.holidays, is_preset),
        rules(panel, settings, entrants),
    )
    earlier, shards = Kept.of(kept, panel, todays_rules, afresh), shards_of(panel.ids)
    alarms, first_kept, kinship = _alarms(alarmed, afresh), earlier.take(shards[0]), None
    is_quick = settings.preset not in ONE_WINNER and all(one.seconds <= SLOW_SECONDS for one in entrants)
    # Only these travel: the rest would hold secrets, and spoil a checkpoint when `jobs` changes.
    settings = ForecastSettings(**settings.model_dump(include=set(ForecastSettings.model_fields) - {"jobs"}))
    with threadpool_limits(1):  # as in a batch, so that it is all the same where a shard is computed
        idle = first_kept.idle(settings.recipe_age)
        learners = train_learners(demand, entrants, settings, _learners(earlier, panel), idle, run_batches)
        if is_preset:
            unknown = earlier.unknown(panel, origins, settings.horizon)
            kinship = kinship_claims(demand, unknown, settings.damp_outliers, run_batches)

        def shard(precedent: Precedent | None, rows: np.ndarray) -> Shard:
            own = {name: alarms[name] for name in panel.ids[rows] if name in alarms}
            claims = None if kinship is None else [claim.in_shard(rows) for claim in kinship]
            own_kept = earlier.take(rows) if precedent else first_kept
            return Shard(demand.take(rows), entrants, settings, own_kept, own, learners, claims, precedent)

        first = conclude(decide_recipes(shard(None, shards[0]), _of_shard(run_batches, 0, len(shards))))
        fit_in_a_batch = is_quick and max(map(len, shards)) <= settings.batch_size
        others = _hold_others(
            OnDemand(partial(shard, first.precedent), shards[1:]), fit_in_a_batch, run_batches
        )
    state = {
        "rules": pd.DataFrame([todays_rules | {"origin": panel.origin}]),
        "learners": learners_table(learners),
    }
    return assemble_tournament(demand, settings, shards, OnDemand(call, [lambda: first, *others]), state)


def _hold_others(
    shards: Sequence[Shard], fit_in_a_batch: bool, run_batches: BatchRunner
) -> list[Callable[[], Outcome]]:
    """A reader of each shard's outcome. Each is one batch, or else has batches of its own."""
    if fit_in_a_batch and len(shards) >= FEWEST_WHOLE_SHARDS:
        outcomes = run_batches("Tournament, the other shards", hold_shard, shards)
        return [partial(outcomes.__getitem__, number) for number in range(len(shards))]
    readers: list[Callable[[], Outcome]] = []
    for number, shard in enumerate(followed("Tournament, the other shards", shards), 1):
        run_own = _of_shard(run_batches, number, len(shards) + 1)
        outcomes = run_own("Intervals", conclude, [decide_recipes(shard, run_own)])
        readers.append(partial(outcomes.__getitem__, 0))
    return readers


def _of_shard(run_batches: BatchRunner, number: int, count: int) -> BatchRunner:
    def run(label: str, work: Any, jobs: Sequence[Any], seconds: Sequence[float] = ()) -> Sequence[Any]:
        return run_batches(f"{label} (shard {number + 1} of {count})", work, jobs, seconds)

    return run if count > 1 else run_batches


def _alarms(alarmed: Collection[str], afresh: Collection[str]) -> Alarmed:
    """No level is corrected in a series whose history is another now."""
    since, afresh = alarmed if isinstance(alarmed, Mapping) else {}, set(afresh)
    return {name: pd.NaT if name in afresh else since.get(name, pd.NaT) for name in alarmed}


def _learners(kept: Kept, panel: Panel) -> list[Trained]:
    if kept.afresh:
        return []
    restated = kept.recipes["restated"].to_numpy()
    return kept_learners(whole(kept.tables["learners"]), kept.rules, restated, panel.origin)
