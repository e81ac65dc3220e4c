"""What a step contributes to the run that is published."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from previsa.models.panel.long_table import LongTable, Table


@dataclass(frozen=True)
class Output:
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    # Frames for the next run alone: they are no part of the public interface.
    state: dict[str, Table] = field(default_factory=dict)
    metrics: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    # Published like `tables`, but only made as they are written.
    long_tables: dict[str, LongTable] = field(default_factory=dict)
    # Files that are written already, by their place in the run. A relative source is in the run itself.
    links: dict[Path, Path] = field(default_factory=dict)

    def __or__(self, other: "Output") -> "Output":
        return Output(
            self.tables | other.tables,
            self.state | other.state,
            self.metrics | other.metrics,
            self.warnings + other.warnings,
            self.long_tables | other.long_tables,
            self.links | other.links,
        )


def place_of(name: str) -> Path:
    """In a run. A name with a dot is a state frame's."""
    return Path("state" if "." in name else "", f"{name}.parquet")


def prefixed(prefix: str, state: Mapping[str, Table]) -> dict[str, Table]:
    """State frames under the names that `Run.state(prefix)` finds them by."""
    return {f"{prefix}.{name}": frame for name, frame in state.items()}
