"""A published run on disk. It holds all that the next run needs, and is never rewritten."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from previsa.errors import SettingsError, suggest
from previsa.models.panel.long_table import Table
from previsa.models.panel.periods import FREQUENCIES, Frequency
from previsa.redaction import redact
from previsa.tasks.storage.output import Output
from previsa.tasks.storage.parquet import StoredTable, read_parquet, write_parquet


@dataclass(frozen=True)
class Run:
    path: Path

    @classmethod
    def write(cls, path: Path, output: Output, manifest: dict[str, Any]) -> "Run":
        (path / "state").mkdir(parents=True)
        tables: dict[str, Table] = {**output.tables, **output.long_tables}
        for folder, frames in ((path, tables), (path / "state", output.state)):
            for name, frame in frames.items():
                write_parquet(frame, folder / f"{name}.parquet", is_private=folder != path)
        manifest = manifest | {
            "tables": sorted(tables),
            "metrics": output.metrics,
            "warnings": output.warnings,
        }
        (path / "run.json").write_text(json.dumps(manifest, indent=2), encoding="utf-8")
        return cls(path)

    @cached_property
    def manifest(self) -> dict[str, Any]:
        """What `publish` recorded about the run, with its metrics and warnings."""
        return json.loads((self.path / "run.json").read_text(encoding="utf-8"))

    @property
    def id(self) -> str:
        return self.manifest["id"]

    @property
    def uid(self) -> str:
        """Unlike `id`, not shared with a run of a copy of the workspace."""
        return self.manifest["uid"]

    @property
    def origin(self) -> pd.Timestamp:
        return pd.Timestamp(self.manifest["origin"])

    @property
    def frequency(self) -> Frequency:
        return FREQUENCIES[self.manifest["frequency"]]

    @property
    def label(self) -> str:
        return f"{self.id} ({self.frequency.label(self.origin)})"

    @property
    def table_names(self) -> list[str]:
        return sorted(path.stem for path in self.path.glob("*.parquet"))

    def table_path(self, name: str) -> Path:
        return self.path / f"{name}.parquet"

    def table(self, name: str, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """With `columns`, only those of them that the table has."""
        if name not in self.table_names:
            raise SettingsError(
                f'Run {self.id} has no table "{name}".{suggest(name, self.table_names)}\n'
                f"Its tables: {', '.join(self.table_names)}."
            )
        return read_parquet(self.table_path(name), columns)

    def state(self, prefix: str) -> dict[str, pd.DataFrame]:
        """The state frames named `prefix.NAME`, by NAME."""
        return {name: read_parquet(table.path) for name, table in self.long_state(prefix).items()}

    def long_state(self, prefix: str) -> dict[str, StoredTable]:
        """The same, not yet read."""
        paths = sorted((self.path / "state").glob(f"{prefix}.*.parquet"))
        return {path.stem.removeprefix(f"{prefix}."): StoredTable(path) for path in paths}


def without_secrets(value: Any) -> Any:
    """A JSON value with the passwords in its texts masked."""
    if isinstance(value, dict):
        return {key: without_secrets(item) for key, item in value.items()}
    if isinstance(value, list):
        return [without_secrets(item) for item in value]
    return redact(value) if isinstance(value, str) else value
