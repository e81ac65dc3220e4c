"""The errors that the signals run on: published expectations against the actuals as they are known now."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from previsa.models.monitoring.evidence import telling_sales
from previsa.models.monitoring.expectations import EXPECTED_COLUMNS, GROUP, KINDS, standardise
from previsa.models.monitoring.groups import Watched
from previsa.models.panel import Panel
from previsa.models.panel.arrays import ratio
from previsa.models.panel.long_table import LongTable, Span, id_ranges, joined, whole

CELLS_AT_ONCE = 1_200_000


@dataclass(frozen=True)
class Errors:
    """Matrices are (row, period). `error` and `z` are NaN where there is nothing to judge."""

    kind: np.ndarray
    forecast: np.ndarray
    error: np.ndarray
    z: np.ndarray
    value: np.ndarray  # the error in money; NaN where no unit value is known


class PublishedErrors:
    """Works through ranges of series. Of all that is watched it holds only `kind` and `z`, (row, period)."""

    def __init__(self, expected: LongTable, panel: Panel, watched: Watched, unit_values: np.ndarray) -> None:
        self._expected, self._panel, self._unit_values, self.watched = expected, panel, unit_values, watched
        self.periods = panel.periods[panel.periods >= expected.periods().min()]
        self._ranges = id_ranges(panel.ids, CELLS_AT_ONCE // max(len(self.periods), 1))
        self.kind = np.empty((len(watched.ids), len(self.periods)), np.int8)
        self.z = np.empty(self.kind.shape)
        sums, of_groups = _GroupSums(watched, len(self.periods)), []
        for rows, ids in self._ranges:
            found = self._read(ids)
            self._last, terms = self._of_series(rows, found)
            sums.add(rows, terms)
            of_groups.append(found[found["kind"] == KINDS[GROUP]])
            self._hold(self._own(rows), self._last)
        self._groups = _of_groups(
            _Matrices(joined(of_groups), watched.ids[watched.series :], self.periods), sums
        )
        self._hold(np.s_[watched.series :], self._groups)

    def __iter__(self) -> Iterator[tuple[slice, Errors]]:
        """Each range of series, and then the groups."""
        for rows, ids in self._ranges[:-1]:
            yield rows, self._of_series(rows, self._read(ids))[0]
        yield self._own(self._ranges[-1][0]), self._last
        yield np.s_[self.watched.series :], self._groups

    def _own(self, rows: slice) -> slice:
        return slice(*rows.indices(self.watched.series))

    def _hold(self, rows: slice, errors: Errors) -> None:
        self.kind[rows], self.z[rows] = errors.kind, errors.z

    def _read(self, ids: Span) -> pd.DataFrame:
        return as_expected(whole(self._expected.where(unique_id=ids)))

    def _of_series(self, rows: slice, expected: pd.DataFrame) -> tuple[Errors, dict[str, np.ndarray]]:
        """With the terms that groups add up."""
        panel, unit_values = (
            self._panel.take(np.arange(self.watched.series)[rows]),
            self._unit_values[rows, None],
        )
        matrix = _Matrices(expected, pd.Index(panel.ids), self.periods, of_groups=False)
        forecast, scale, sales = matrix("forecast"), matrix("scale"), telling_sales(panel, len(self.periods))
        error = sales - forecast
        # A promotion or a phase-out that a planner foresaw is no news, and no fault to repair.
        error[np.abs(sales - matrix("final")) < np.abs(error) / 2] = np.nan
        error[matrix("closed", False) & (sales == 0)] = np.nan
        # Summing only the members that are judged keeps a launch or a stock-out from looking like a bias.
        judged = ~np.isnan(error)
        mean = np.where(judged, matrix("mean"), np.nan)
        part = np.where(judged, scale, np.nan)
        terms = {"mean": mean, "error": sales - mean, "value": (sales - mean) * unit_values}
        terms |= {"scale": scale, "variance": scale**2, "judged scale": part, "judged variance": part**2}
        return _errors(matrix, forecast, error, scale, error * unit_values), terms


class _Matrices:
    """Spreads a column of the expectations to (id, period)."""

    def __init__(
        self, expected: pd.DataFrame, ids: pd.Index, periods: pd.DatetimeIndex, of_groups: bool = True
    ) -> None:
        rows, columns = ids.get_indexer(expected["unique_id"]), periods.get_indexer(expected["ds"])
        self._expected = dict(expected.items()) | {"kind": pd.Index(KINDS).get_indexer(expected["kind"])}
        fits = (self._expected["kind"] == GROUP) == of_groups
        self._met = np.flatnonzero((rows >= 0) & (columns >= 0) & fits)
        self._cells, self._shape = (
            rows[self._met] * len(periods) + columns[self._met],
            (len(ids), len(periods)),
        )

    def __call__(self, name: str, missing: float = np.nan) -> np.ndarray:
        spread = np.full(self._shape, missing)
        spread.reshape(-1)[self._cells] = np.asarray(self._expected[name])[self._met]
        return spread


class _GroupSums:
    """(group, period) by name, over the members that have a value; NaN where none has."""

    def __init__(self, watched: Watched, periods: int) -> None:
        self._summing, self._shape = watched.summing.tocsc(), (watched.summing.shape[0], periods)
        self._sums: dict[str, np.ndarray] = {}
        self._known: dict[str, np.ndarray] = {}

    def add(self, rows: slice, terms: dict[str, np.ndarray]) -> None:
        members = self._summing[:, rows].tocsr()
        # Each sum goes on from where it stood, member by member, so the ranges change no digit.
        going_on = sparse.hstack([sparse.eye_array(self._shape[0]), members], "csr").sorted_indices()
        for name, values in terms.items():
            known, before = ~np.isnan(values), self._sums.get(name, np.zeros(self._shape))
            self._sums[name] = going_on @ np.concatenate([before, np.where(known, values, 0)])
            self._known[name] = (members @ known > 0) | self._known.get(name, False)

    def __getitem__(self, name: str) -> np.ndarray:
        return np.where(self._known[name], self._sums[name], np.nan)


def _of_groups(matrix: _Matrices, sums: _GroupSums) -> Errors:
    """Each group's scale is for its judged members alone, at the correlation that it implies for all."""
    scale, apart, together = matrix("scale"), sums["variance"], sums["scale"] ** 2
    correlation = np.clip(ratio(scale**2 - apart, together - apart, 0), 0, 1)
    variance = (1 - correlation) * sums["judged variance"] + correlation * sums["judged scale"] ** 2
    scale = scale * np.sqrt(ratio(variance, (1 - correlation) * apart + correlation * together, 1))
    return _errors(matrix, sums["mean"], sums["error"], scale, sums["value"])


def _errors(
    matrix: _Matrices, forecast: np.ndarray, error: np.ndarray, scale: np.ndarray, value: np.ndarray
) -> Errors:
    z = standardise(error + matrix("held"), scale)
    _keep_new_part(z, matrix("step", 0), matrix("carry"))
    return Errors(matrix("kind", -1), forecast, np.where(np.isnan(z), np.nan, error), z, value)


def nothing_expected() -> pd.DataFrame:
    return as_expected(pd.DataFrame(columns=list(EXPECTED_COLUMNS)))


def as_expected(rows: pd.DataFrame) -> pd.DataFrame:
    """Expectations of any format, with plain ids. Periods of format 1 are still judged as they were then."""
    defaults = {"held": 0.0, "closed": False, "mean": rows["forecast"]}
    missing = {name: defaults.get(name, np.nan) for name in EXPECTED_COLUMNS if name not in rows}
    rows, kinds = rows.assign(**missing) if missing else rows, EXPECTED_COLUMNS | {"unique_id": object}
    return pd.DataFrame(
        {name: rows[name].astype(kind, copy=False) for name, kind in kinds.items()}, copy=False
    )


def _keep_new_part(z: np.ndarray, step: np.ndarray, carry: np.ndarray) -> None:
    """When several periods arrive at once, the later errors repeat part of the earlier. It counts once."""
    before = np.full(len(z), np.nan)
    for period in range(z.shape[1]):
        before[step[:, period] <= 1] = np.nan
        now, shared = z[:, period].copy(), np.where(np.isnan(before), 0, carry[:, period])
        z[:, period] = (now - shared * np.nan_to_num(before)) / np.sqrt(1 - shared**2)
        before = np.where(np.isnan(now), before, now)
