"""A published run on disk. It holds all that the next run needs, and is never rewritten."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from previsa.errors import PrevisaError, SettingsError, suggest
from previsa.models.panel.long_table import Table
from previsa.models.panel.periods import FREQUENCIES, Frequency
from previsa.redaction import redact
from previsa.tasks.storage.atomic import link_or_copy
from previsa.tasks.storage.output import Output, place_of
from previsa.tasks.storage.parquet import StoredTable, files_of, read_parquet, write_parquet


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
        for place, source in output.links.items():
            link_or_copy(path / source, path / place)
        parts = Counter(place.parent.stem for place in output.links if place.parent.suffix == ".parquet")
        manifest = manifest | {
            "tables": cls(path).table_names,
            "parts": dict(sorted(parts.items())),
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
        """Of a table or a state frame: a file, or a folder of parts."""
        path = self.path / place_of(name)
        written = self.manifest.get("parts", {}).get(name)
        if written and (found := sum(file.is_file() for file in files_of(path))) != written:
            raise PrevisaError(
                f"{path} has {found} parts, and was published with {written}.\n"
                "Restore it from a copy, or `previsa rollback` to another run."
            )
        return path

    def table(self, name: str, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """With `columns`, only those of them that the table has."""
        return read_parquet(self._known(name), columns)

    def long_table(self, name: str, columns: Sequence[str] | None = None) -> StoredTable:
        """The same, not yet read."""
        return StoredTable(self._known(name), columns)

    def state(self, prefix: str) -> dict[str, pd.DataFrame]:
        """The state frames named `prefix.NAME`, by NAME."""
        return {name: read_parquet(path) for name, path in self._state_paths(prefix).items()}

    def long_state(self, prefix: str) -> dict[str, StoredTable]:
        """The same, not yet read."""
        return {name: StoredTable(path) for name, path in self._state_paths(prefix).items()}

    def _state_paths(self, prefix: str) -> dict[str, Path]:
        paths = sorted((self.path / "state").glob(f"{prefix}.*.parquet"))
        return {path.stem.removeprefix(f"{prefix}."): self.table_path(path.stem) for path in paths}

    def _known(self, name: str) -> Path:
        if name not in self.table_names:
            raise SettingsError(
                f'Run {self.id} has no table "{name}".{suggest(name, self.table_names)}\n'
                f"Its tables: {', '.join(self.table_names)}."
            )
        return self.table_path(name)


def without_secrets(value: Any) -> Any:
    """A JSON value with the passwords in its texts masked."""
    if isinstance(value, dict):
        return {key: without_secrets(item) for key, item in value.items()}
    if isinstance(value, list):
        return [without_secrets(item) for item in value]
    return redact(value) if isinstance(value, str) else value
