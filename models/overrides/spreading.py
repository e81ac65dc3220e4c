"""Turns the overrides of groups into a number for each series."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from previsa.errors import DataError, SettingsError
from previsa.models.hierarchy.groups import Hierarchy, group_id, level_columns, split_group_id
from previsa.models.hierarchy.shares import share_out
from previsa.models.overrides.adjustments import among, override_table
from previsa.models.panel import Panel
from previsa.models.uncertainty.distribution import Distribution

# A spreadsheet stores +10% as 0.1. A number this small, and this small a share of the forecast, may be that.
LARGEST_PERCENTAGE, TINY_SHARE = 2.0, 0.01
FAR = 3
NAMES_SHOWN = 5
CELL = ["unique_id", "ds"]


def spread_overrides(
    panel: Panel,
    overrides: pd.DataFrame,
    added: pd.DataFrame,
    outcome: Callable[[pd.DataFrame], Distribution],
) -> tuple[pd.DataFrame, list[str]]:
    """`overrides` as ends and plain numbers for the panel's series, and warnings.

    `outcome` gives the distribution that such plain overrides lead to. A group's total is that of its
    members' means, and a change is taken on the forecast that phase-outs and successors leave.
    A conflict is refused if one of the overrides just `added` has a part in it. One that only time has
    brought about must not stop an unattended run: the group's override is passed over, with a warning.
    """
    is_series = overrides["unique_id"].isin(panel.ids)
    for_groups = ~is_series & overrides["unique_id"].map(split_group_id).notna()
    if not for_groups.any():
        return overrides, []
    plain = overrides[is_series]
    ended = outcome(plain[plain["ds"].isna()])
    periods = panel.future(ended.steps)
    hierarchy, wanted, warnings = _known_groups(panel, overrides[for_groups & overrides["ds"].isin(periods)])
    if wanted.empty:
        return plain, warnings
    own = outcome(plain)
    usual = hierarchy.sum(ended.mean)[wanted["row"], periods.get_indexer(wanted["ds"])]
    wanted = wanted.assign(usual=usual, total=wanted["forecast"].fillna(usual * (1 + wanted["change"])))
    warnings += _check_sizes(panel, wanted[among(wanted, added, CELL)])
    means, reasons = own.mean.copy(), np.full(own.mean.shape, "", object)
    for period, rows in wanted.groupby("ds"):
        step = periods.get_loc(period)
        plan = _Plan(panel, hierarchy, period, rows, plain, means[:, step])
        means[:, step], reasons[:, step], notes = plan.spread(added)
        warnings += notes
    cells = np.nonzero(reasons != "")
    spread = {"unique_id": panel.ids[cells[0]], "ds": periods[cells[1]], "reason": reasons[cells]}
    # A forecast of zero gives no ratio to move by, so there the number is taken for the mean.
    points = np.where(own.point == 0, means, own.with_mean(means).point)
    numbers = override_table(pd.DataFrame(spread | {"forecast": points[cells]}))
    parts = [part for part in (plain, numbers) if len(part)]
    return override_table(pd.concat(parts) if parts else None), warnings


def refuse_conflicts(panel: Panel, overrides: pd.DataFrame, added: pd.DataFrame) -> None:
    """Refuses numbers that contradict each other whatever the forecast, before any is made."""
    stated = overrides[overrides["change"].isna() & ~(overrides["ds"] <= panel.origin)]
    is_series = stated["unique_id"].isin(panel.ids)
    hierarchy, wanted, _ = _known_groups(panel, stated[~is_series & stated["ds"].notna()])
    plain = stated[is_series]
    for period, rows in wanted.assign(total=wanted["forecast"]).groupby("ds"):
        numbers = plain[plain["ds"] == period].set_index("unique_id")["forecast"].reindex(panel.ids)
        _Plan(panel, hierarchy, period, rows, plain, numbers.fillna(1.0).to_numpy()).spread(added)


def _known_groups(panel: Panel, rows: pd.DataFrame) -> tuple[Hierarchy, pd.DataFrame, list[str]]:
    """The groups at the levels that `rows` name, those rows with their `row` there, and a warning."""
    named = {name: parts for name in rows["unique_id"].unique() if (parts := split_group_id(name))}
    levels = [level for level in dict.fromkeys(level for level, _ in named.values()) if _exists(level, panel)]
    hierarchy = Hierarchy.of(panel, levels)
    rows = rows[rows["unique_id"].isin(named)]
    rows = rows.assign(row=pd.Index(hierarchy.ids).get_indexer(rows["unique_id"]))
    unknown = rows["unique_id"][rows["row"] < 0]
    advice = (
        f"Write the level as in --groups, and the group as in the table totals: {group_id('family', 'F1')}."
    )
    warning = f"Overrides of unknown groups are not applied: {_some(unknown)}. {advice}"
    return hierarchy, rows[rows["row"] >= 0], [warning] if len(unknown) else []


def _exists(level: str, panel: Panel) -> bool:
    try:
        level_columns(level, panel.attributes)
    except SettingsError:
        return False
    return True


def _check_sizes(panel: Panel, wanted: pd.DataFrame) -> list[str]:
    """Refuses a percentage that became a number, and warns of one that may have been meant for an item."""
    number, usual = wanted["forecast"], wanted["usual"]
    doubtful = (number > 0) & (number <= LARGEST_PERCENTAGE) & (number < TINY_SHARE * usual)
    if doubtful.any():
        row = wanted[doubtful].iloc[0]
        typed = row["forecast"]
        raise DataError(
            f"The override of {row['unique_id']} for {panel.frequency.label(row['ds'])} is {typed:g}, and "
            f"its forecast {row['usual']:,.0f}. A spreadsheet stores {typed:+.0%} as that number.\n"
            f"Nothing was published. Type a change as text, as '{typed:+.0%}, or the total itself."
        )
    far = wanted["unique_id"][(number > 0) & ~number.between(usual / FAR, usual * FAR)]
    what = f"Overrides set the total of a whole group {FAR} times higher or lower than its forecast"
    return [f"{what}: {_some(far)}. Check that they were not meant for one item."] if len(far) else []


@dataclass(frozen=True)
class _Plan:
    """The overrides of one period."""

    panel: Panel
    hierarchy: Hierarchy
    period: pd.Timestamp
    wanted: pd.DataFrame  # of groups, each with its `row` in the hierarchy and its `total`
    plain: pd.DataFrame  # of series, for all periods
    values: np.ndarray  # (series,): with those

    def spread(self, added: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, list[str]]:
        """Each series' value, the reason if a group moved it, and warnings."""
        ids, wanted = pd.Index(self.panel.ids), self.wanted
        warnings: list[str] = []
        own = self.plain[self.plain["ds"] == self.period]
        ends = self.plain[self.plain["ds"].isna() & ~(self.plain["phase_out"] > self.period)]
        settled, on_sale = ids.isin(own["unique_id"]), ~ids.isin(ends["unique_id"])
        values = self.values * (settled | on_sale)
        while len(wanted):
            groups = self.hierarchy.take(wanted["row"].to_numpy())
            shares = share_out(groups, wanted["total"].to_numpy(), values, settled, on_sale)
            if not shares.missed.any():
                why = wanted["reason"].mask(wanted["reason"] == "", "override of " + wanted["unique_id"])
                return shares.values, np.append(why.to_numpy(object), "")[shares.source], warnings
            worst = int(np.argmin(np.where(shares.missed, groups.sizes, np.inf)))
            rivals = pd.concat(self._rivals(groups, worst, wanted, pd.concat([own, ends])))
            conflict = self._describe(wanted.iloc[worst], rivals, shares.values[groups.rows_of(worst)].sum())
            if among(pd.concat([wanted.iloc[[worst]], rivals]), added, CELL).any():
                raise DataError(f"{conflict}\nNothing was published. Change or withdraw one of them.")
            warnings.append(f"{conflict} The group's override was not applied.")
            wanted = wanted.drop(wanted.index[worst])
        return self.values, np.full(len(ids), "", object), warnings

    def _rivals(
        self, groups: Hierarchy, group: int, wanted: pd.DataFrame, of_series: pd.DataFrame
    ) -> Iterator[pd.DataFrame]:
        """The other overrides that bear on the members of one of the `groups`, but not those around it."""
        rows = groups.rows_of(group)
        shared = groups.members[:, rows].sum(axis=1)
        around = (shared == len(rows)) & (groups.sizes > len(rows))
        yield wanted[(shared > 0) & ~around & (np.arange(len(wanted)) != group)]
        yield of_series[of_series["unique_id"].isin(self.panel.ids[rows])]

    def _describe(self, row: pd.Series, rivals: pd.DataFrame, reached: float) -> str:
        change = "" if np.isnan(row["change"]) else f" ({row['change']:+.0%})"
        return (
            f"Overrides conflict in {self.panel.frequency.label(self.period)}: {row['unique_id']} is to sell "
            f"{round(row['total'], 2):,.12g}{change}, but those of {_some(rivals['unique_id'])} bring it to "
            f"{round(reached, 2):,.12g}."
        )


def _some(names: pd.Series) -> str:
    distinct = names.unique()
    more = f" and {len(distinct) - NAMES_SHOWN:,} more" if len(distinct) > NAMES_SHOWN else ""
    return ", ".join(f'"{name}"' for name in distinct[:NAMES_SHOWN]) + more
