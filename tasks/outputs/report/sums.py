"""Sums over every series of a run, shown or not. Forecasts are added up by their means."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from previsa.models.panel.long_table import LongTable, span_of
from previsa.tasks.outputs.report.excerpt import Source
from previsa.tasks.outputs.report.groups import Groups
from previsa.tasks.storage.parquet import StoredTable

HEADLINE = -1


@dataclass(frozen=True)
class Sums:
    """Matrices have a row for each group, and last the HEADLINE: the total, in money if there is any."""

    groups: Groups
    future: pd.DatetimeIndex
    scored: LongTable  # the freshest forecasts that met their sales
    arrived: list[LongTable]  # the same, and those that could not be scored, as in a stock-out
    earlier: list[StoredTable]  # those of the previous origin, for future periods
    freshest_origins: pd.Series  # by past period, the origin of the last forecast published before it

    @cached_property
    def sales(self) -> np.ndarray:
        return self._add(self._chunks("sales", "y"), "y", self.groups.excerpt.past)

    @cached_property
    def mean(self) -> np.ndarray:
        return self._add(self._chunks("forecasts", "mean"), "mean", self.future)

    @cached_property
    def previous(self) -> np.ndarray:
        return self._add(self._previous(), "mean", self.future)

    @cached_property
    def comparable(self) -> np.ndarray:
        """`mean`, of the series that are in `previous`."""
        chunks = self._chunks("forecasts", "mean", keep=lambda chunk: self.was_forecast[chunk["row"]])
        return self._add(chunks, "mean", self.future)

    @cached_property
    def was_forecast(self) -> np.ndarray:
        """(series of the catalogue,)"""
        found = np.zeros(len(self.groups.excerpt.catalogue), bool)
        for chunk in self._previous():
            found[chunk["row"]] = True
        return found

    @cached_property
    def published(self) -> np.ndarray:
        """For past periods."""
        arrived = (rows.where(ds=span_of(self.groups.excerpt.past)) for rows in self.arrived)
        chunks = (
            one for rows in arrived for one in self._chunks(rows, "mean", "origin", keep=self._freshest)
        )
        return self._add(chunks, "mean", self.groups.excerpt.past)

    @cached_property
    def judged(self) -> tuple[np.ndarray, np.ndarray]:
        """The sales that forecasts were scored on, and those forecasts."""
        sold, expected = (
            self._add(
                self._chunks(self.scored, name, "origin", keep=self._freshest), name, self.groups.excerpt.past
            )
            for name in ("y", "mean")
        )
        return sold, expected

    def _freshest(self, chunk: pd.DataFrame) -> np.ndarray:
        return chunk["origin"].to_numpy() == self.freshest_origins.reindex(chunk["ds"]).to_numpy()

    def _previous(self) -> Iterator[pd.DataFrame]:
        return (chunk for rows in self.earlier for chunk in self._chunks(rows, "mean"))

    def _chunks(
        self, source: Source, *columns: str, keep: Callable[[pd.DataFrame], np.ndarray] | None = None
    ) -> Iterator[pd.DataFrame]:
        for chunk in self.groups.excerpt.chunks(source, ["ds", *columns]):
            yield chunk[keep(chunk)] if keep else chunk

    @cached_property
    def _weights(self) -> sparse.csc_array:
        excerpt, members = self.groups.excerpt, self.groups.members
        values = sparse.csr_array(np.nan_to_num(excerpt.measure("unit_value"))[None])
        return sparse.vstack([members, values if excerpt.has_values else members[:1]], "csc")

    def _add(self, chunks: Iterable[pd.DataFrame], column: str, periods: pd.DatetimeIndex) -> np.ndarray:
        """NaN where no member has a figure."""
        sums, counts = np.zeros((2, self._weights.shape[0], len(periods)))
        for chunk in chunks:
            places = periods.get_indexer(chunk["ds"])
            known = (places >= 0) & chunk[column].notna().to_numpy()
            rows, series = pd.factorize(chunk["row"].to_numpy()[known])
            columns, places = pd.factorize(places[known])
            values, found = np.zeros((2, len(series), len(places)))
            values[rows, columns], found[rows, columns] = chunk[column].to_numpy()[known], 1
            weights = self._weights[:, series]
            sums[:, places] += weights @ values
            counts[:, places] += weights @ found
        return np.where(counts > 0, sums, np.nan)
