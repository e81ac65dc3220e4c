"""The sales history that a run works on."""

import hashlib
from dataclasses import dataclass

import pandas as pd

from previsa.models.panel import Panel
from previsa.tasks.step import Output


@dataclass(frozen=True)
class History:
    panel: Panel  # closed periods only
    # One row a series, in the panel's order: unique_id, then the key and attribute columns, as text.
    attributes: pd.DataFrame
    keys: list[str]
    output: Output  # the `sales` table, and what validation found

    @property
    def fingerprint(self) -> str:
        hashes = pd.util.hash_pandas_object(self.panel.to_frame(), index=False)
        return hashlib.sha256(hashes.to_numpy().tobytes()).hexdigest()

    def with_keys(self, table: pd.DataFrame) -> pd.DataFrame:
        """Where several columns make the key, adds each as a column of its own."""
        keys = [key for key in self.keys if key not in table] if len(self.keys) > 1 else []
        if not keys or "unique_id" not in table:
            return table
        return table.merge(self.attributes[["unique_id", *keys]], "left", "unique_id", validate="many_to_one")
