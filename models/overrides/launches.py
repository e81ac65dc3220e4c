"""The forecast of a new product, from what it is like and then from its own sales.

    sales(t) = level share like(t) curve(age at t)

The level starts at 1. With r the weighted mean of its sales over that plan, k the sum of the weights, which
are each period's precision, and d the doubt about the planner's guess,

    level = r^w,  w = k / (k + 1/d²)

which is the normal posterior of its logarithm. The tournament takes over as the product ages.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from previsa.models.candidates.kinship import MEMORY, SMALLEST_FACTOR
from previsa.models.overrides.launch_curves import YEARS_COMPARED, Lenders, Pattern
from previsa.models.overrides.launch_list import LAUNCH, Like
from previsa.models.panel import Panel
from previsa.models.panel.arrays import last, ratio
from previsa.models.tournament import Tournament
from previsa.models.tournament.leaderboard import describe_recipes, in_order
from previsa.models.uncertainty.calibration import VARIATIONS
from previsa.models.uncertainty.columns import forecast_columns
from previsa.models.uncertainty.dependence import HIGHEST_CORRELATION
from previsa.models.uncertainty.distribution import Distribution
from previsa.models.uncertainty.marginal import LARGEST_COUNT, Marginal

# The plan has all the weight up to the first of these ages in years, and none from the second.
HANDOVER_YEARS = (0.5, 1.5)
# A launch that has sold nothing this many years after its date is no longer expected.
LAPSE_YEARS = 0.5
# How far a month strays from any launch curve, and the first, which may be a part of one or fill the shelves.
# These and DRIFT were set on the launches of m5_monthly around February and September 2013.
WOBBLE, FIRST_WOBBLE = 0.2, 0.7
# As evidence of the level, the first month counts as though it strayed this far.
FIRST_DOUBT = 1.5
# How far the level moves in a month: the first, and the second times the noise of a month of its like.
DRIFT = (0.05, 0.6)
PLANNED, LATE, LAPSED, SELLING, ESTABLISHED = "planned", "late", "lapsed", "selling", "established"


@dataclass(frozen=True)
class _Outlook:
    status: str
    weight: float  # of the plan, against the tournament
    level: float  # NaN until it has sold
    mean: np.ndarray  # (step,)
    lasting: np.ndarray  # (step,): the variance over the squared mean that is due to the level
    passing: np.ndarray  # and that due to the period alone
    whole: bool


def forecast_launches(
    panel: Panel, tournament: Tournament, launches: pd.DataFrame, likes: Mapping[str, Like]
) -> tuple[Tournament, pd.DataFrame]:
    """The tournament with the new products, and `launches` with their status, weight and level.

    `launches` has each after the one that it is like, and `likes` has what each is like, by its id.
    """
    rows = pd.Index(panel.ids).get_indexer(launches["unique_id"])
    starts = [_start(panel, row, day) for row, day in zip(rows, launches["launch"], strict=True)]
    year, new = panel.frequency.periods_a_year, np.zeros(len(panel.ids), bool)
    new[rows] = [start.age < HANDOVER_YEARS[1] * year for start in starts]
    lenders, sold = Lenders(panel, tournament, new, np.sort(rows)), np.asarray((panel.values > 0).any(axis=1))
    own_sales = last(lenders.sales(rows), YEARS_COMPARED * year)
    uplifts = tournament.demand.uplifts_at(-1)[:, : tournament.distribution.steps]
    lent: dict[str, Pattern] = {}
    outlooks = []
    for launch, row, start, sales in zip(launches.itertuples(), rows, starts, own_sales, strict=True):
        like = likes[launch.unique_id]
        pattern = (lent.get(like.name) or lenders.pattern(like, row)).times(launch.share)
        pattern = replace(pattern, future=pattern.future * uplifts[row])
        if sold[row]:
            pattern = replace(pattern, whole=tournament.distribution.whole[row])
        outlook = _outlook(pattern, start, sales, year)
        # It sold and then stopped, which the tournament knows more about.
        if start.age and tournament.series["silent_periods"].iloc[row]:
            outlook = replace(outlook, weight=0.0)
        if start.age < HANDOVER_YEARS[0] * year:
            pattern = replace(pattern, future=pattern.future / uplifts[row])
            lent[launch.unique_id] = pattern.times(np.nan_to_num(outlook.level, nan=1))
        outlooks.append(outlook)
    found = pd.DataFrame(map(vars, outlooks))
    table = launches.assign(**{name: found[name].to_numpy() for name in ("status", "weight", "level")})
    used = found["weight"].to_numpy() > 0
    return _with_outlooks(tournament, rows[used], found[used]) if used.any() else tournament, table


@dataclass(frozen=True)
class _Start:
    status: str
    at: int  # the first period on sale, where 0 is the next one
    part: float  # of that period

    @property
    def age(self) -> int:
        return max(-self.at, 0)


def _start(panel: Panel, row: int, day: pd.Timestamp) -> _Start:
    """A launch is moved to its first sale, or while there is none to the next period."""
    frequency, following = panel.frequency, panel.future(1)[0]
    at = int(frequency.distance(following, day))
    begin, end = frequency.shift(following, at), frequency.shift(following, at + 1)
    part = (end - day) / (end - begin)
    if at >= 0:
        return _Start(PLANNED, at, part)
    since = panel.values[row, at:]
    if not (since > 0).any():
        return _Start(LAPSED if -at >= LAPSE_YEARS * frequency.periods_a_year else LATE, 0, 1.0)
    first = at if day < panel.periods[0] else int(np.argmax(since > 0)) - len(since)
    young = -first < HANDOVER_YEARS[1] * frequency.periods_a_year
    return _Start(SELLING if young else ESTABLISHED, first, part if first == at else 1.0)


def _outlook(pattern: Pattern, start: _Start, sales: np.ndarray, year: int) -> _Outlook:
    """`sales` are its own, for the periods of `pattern.past`."""
    known, months = len(sales), 12 / year
    time = np.arange(-known, len(pattern.future))
    age, curve = time - start.at, np.r_[pattern.curve, 1.0]
    # The curve's first period may be a part of one already.
    curve[0] = min(curve[0], start.part * curve[:2].max())
    plan = np.r_[pattern.past, pattern.future] * np.where(age < 0, 0, curve[age.clip(0, year)])
    first = age * months < 1
    passing = pattern.noise**2 + np.where(first, FIRST_WOBBLE, WOBBLE) ** 2
    # Days and weeks share their month's wobble, so they are not so much more evidence.
    variance = pattern.noise**2 + np.where(first, FIRST_DOUBT, WOBBLE) ** 2 / min(months, 1)
    variance += ratio(np.array(float(pattern.whole)), plan, 0)
    seen = ~np.isnan(sales) & (plan[:known] > 0)
    weights = (MEMORY ** ((-1 - time) * months) / variance)[:known][seen]
    precision = weights.sum() + pattern.doubt**-2
    level, pull = np.nan, 0.0
    if seen.any():
        found = max(np.average(sales[seen] / plan[:known][seen], weights=weights), SMALLEST_FACTOR**2)
        level = found ** (weights.sum() / precision)
        # A plan that was far off is still pulling the level towards itself.
        pull = np.log(found / level)
    mean = plan[known:] * np.nan_to_num(level, nan=1) * (start.status != LAPSED)
    drift = DRIFT[0] + DRIFT[1] * pattern.noise * min(months, 1) ** 0.5
    lasting = 1 / precision + pull**2 + drift**2 * months * (np.minimum(time, age)[known:].clip(0) + 1)
    weight = float(np.interp(start.age / year, HANDOVER_YEARS, (1, 0)))
    return _Outlook(start.status, weight, level, mean, lasting, passing[known:], pattern.whole)


def _with_outlooks(tournament: Tournament, rows: np.ndarray, outlooks: pd.DataFrame) -> Tournament:
    before = tournament.distribution
    whole = before.whole.copy()
    whole[rows] = outlooks["whole"]
    theirs = _blended(replace(before, whole=whole).take(rows), outlooks)
    distribution = replace(before.with_cells(rows, theirs, np.array(True)), whole=whole)
    weights = pd.Series(outlooks["weight"].to_numpy(), before.ids[rows])
    board, series = _with_launch_rows(tournament.leaderboard, weights), tournament.series.copy()
    series.loc[rows[weights == 1], ["demand_class", "silent_periods", "level_correction"]] = "short", 0, 0.0
    scales = {name: getattr(tournament, name).copy() for name in ("scale", "settled_scale")}
    for scale in scales.values():
        scale[rows] = theirs.scale
    forecasts = tournament.forecasts.assign(
        **forecast_columns(distribution, tournament.published_quantiles),
        model=np.repeat(describe_recipes(board)[before.ids].to_numpy(), before.steps),
        baseline=tournament.baseline_of(distribution.point).ravel(),
    )
    return replace(
        tournament, forecasts=forecasts, leaderboard=board, series=series, distribution=distribution, **scales
    )


def _blended(own: Distribution, outlooks: pd.DataFrame) -> Distribution:
    """Negative binomial for a few units, and else gamma. `own` is the tournament's, of the same rows."""
    planned, lasting, passing = (np.stack(outlooks[name].tolist()) for name in ("mean", "lasting", "passing"))
    weight, whole = outlooks["weight"].to_numpy()[:, None], own.whole[:, None]
    variation = np.sqrt((1 + lasting) * (1 + passing) - 1)
    # Once it sells, its own errors and those of other young series add to the doubt.
    selling = outlooks["level"].notna().to_numpy()[:, None] & (planned > 0)
    shown = ratio(np.maximum(own.scale**2 - whole * own.mean, 0) ** 0.5, own.mean, 0)
    variation = np.hypot(variation, shown * selling).clip(*VARIATIONS)
    deviation = np.maximum(np.sqrt((planned * variation) ** 2 + whole * planned), own.scale * selling)
    point, mean, deviation = (
        weight * ours + (1 - weight) * theirs
        for ours, theirs in ((planned, own.point), (planned, own.mean), (deviation, own.scale))
    )
    counted, variation = whole & (mean < LARGEST_COUNT), ratio(deviation, mean, 0).clip(*VARIATIONS)
    bursts = (~counted & (mean > 0)).astype(float)
    marginal = Marginal(
        counted, mean * counted, deviation * counted, bursts, mean, variation, own.marginal.shape
    )
    # An error of the level is in every period, so n of them hold it n times and their own noise √n times.
    shared = ratio((planned**2 * lasting), (planned * variation) ** 2, 0).clip(0, 1)
    earlier: np.ndarray = np.cumsum(planned > 0, axis=1) - (planned > 0)
    carried = shared * np.sqrt(ratio(earlier, 1 + (earlier - 1) * shared, 0))
    over_steps = weight * carried.clip(0, HIGHEST_CORRELATION) + (1 - weight) * own.dependence.over_steps
    dependence = replace(own.dependence, over_steps=over_steps)
    return Distribution(own.ids, own.whole, point, mean, mean, marginal, dependence)


def _with_launch_rows(board: pd.DataFrame, weights: pd.Series) -> pd.DataFrame:
    firsts = board[board["unique_id"].isin(weights.index)].drop_duplicates("unique_id")
    added = firsts[["unique_id", "selection", "reason", "chosen"]].assign(
        model=LAUNCH, status="ok", failure="", weight=firsts["unique_id"].map(weights)
    )
    left = 1 - board["unique_id"].map(weights).fillna(0)
    return in_order(pd.concat([board.assign(weight=board["weight"] * left), added]))
