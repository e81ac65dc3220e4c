"""The sizes of packs by item, from the items file."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from previsa.errors import SettingsError
from previsa.settings.inputs import ReadSettings
from previsa.tasks.reading.findings import quoted
from previsa.tasks.reading.side_files import SideFile, read_side_file

PACK_SIZE = "pack_size"
_ALSO_CALLED = {PACK_SIZE: ("pack", "case_pack")}


@dataclass(frozen=True)
class PackSizes:
    """The file is read only once it is asked about."""

    settings: ReadSettings
    key_names: list[str]
    series: pd.DataFrame  # unique_id, and the keys if there are several

    @cached_property
    def _items(self) -> SideFile | None:
        return read_side_file(self.settings.items, self.settings, "Items") if self.settings.items else None

    def has(self, name: str) -> bool:
        return bool(self._items and self._items.table.find(name, *_ALSO_CALLED.get(name, ())))

    def column_for(self, *units: str) -> str | None:
        """The column that is named for a unit, as units_per_case is."""
        return next((name for unit in units if self.has(name := f"units_per_{unit}")), None)

    def of(self, ids: pd.Series, name: str) -> pd.Series:
        """NaN for an item without one. A row for a product serves all its stores."""
        if (items := self._items) is None:
            raise SettingsError(
                f"--units names the column {quoted(name)} of an items file. Give it with --items."
            )
        column = items.table.find(name, *_ALSO_CALLED.get(name, ())) or items.table.require(name, "--units")
        items = items.only(items.text(column) != "")
        keys, sizes = items.key_columns(self.key_names), items.numbers(column)
        named = (
            items.text(keys[0]).str.cat([items.text(key) for key in keys[1:]], sep="/")
            if keys[1:]
            else items.text(keys[0])
        )
        items.reject(sizes < 0, [*keys, column], "a pack size cannot be negative.")
        twice = sizes.groupby(named).transform("nunique") > 1
        items.reject(twice, [*keys, column], "an item is listed twice, with different pack sizes. Keep one.")
        items.finish()
        by_item = sizes[sizes > 0].groupby(named).first()
        found = ids.map(by_item).astype(float)
        for key in self.key_names if len(keys) < len(self.key_names) else ():
            if items.table.find(key) == keys[0]:
                found = found.fillna(ids.map(self.series.set_index("unique_id")[key]).map(by_item))
        return found
