"""The steps from a sales export to the stored history."""

from collections.abc import Sequence

import pandas as pd

from previsa.console import counted, log
from previsa.errors import SettingsError
from previsa.models.panel import Panel
from previsa.models.periods import MONTHLY
from previsa.settings import Settings
from previsa.tasks.atomic import staged
from previsa.tasks.history import History
from previsa.tasks.reading import Load, read_source
from previsa.tasks.step import Output, step
from previsa.tasks.validation import validate_load
from previsa.tasks.workspace import Workspace


@step("Load files")
def load_sources(sources: Sequence[str], workspace: Workspace, settings: Settings) -> list[Load]:
    return [read_source(source, settings) for source in sources]


@step("Validate")
def validate(loads: list[Load], workspace: Workspace, settings: Settings) -> list[Load]:
    for load in loads:
        validate_load(load)
    return loads


@step("Update ledger")
def update_ledger(loads: list[Load], workspace: Workspace, settings: Settings) -> History:
    for load in loads:
        number = len(list(workspace.ledger.glob("[0-9]*.parquet"))) + 1
        with staged(workspace.ledger / f"{number:06d}.parquet") as draft:
            load.rows[["unique_id", "ds", "y"]].to_parquet(draft, index=False)
    stored = [pd.read_parquet(path) for path in sorted(workspace.ledger.glob("[0-9]*.parquet"))]
    if not stored:
        raise SettingsError(f"{workspace.root} holds no sales yet. Give a file: `previsa run sales.csv`.")
    panel = Panel.from_frame(pd.concat(stored).drop_duplicates(["unique_id", "ds"], keep="last"), MONTHLY)
    log.info("Sales: %s, to %s", counted(len(panel.ids), "series", "series"), MONTHLY.label(panel.origin))
    return History(panel, pd.DataFrame({"unique_id": panel.ids}), [], Output({"sales": panel.to_frame()}))


@step("Split into arrivals")
def split_arrivals(
    loads: list[Load], last: int, workspace: Workspace, settings: Settings
) -> list[list[Load]]:
    """The loads as they would have stood `last` periods ago, and after each period since."""
    periods = sorted(set().union(*(load.rows["ds"] for load in loads)))
    if not 0 <= last < len(periods):
        raise SettingsError(f"--last must be from 0 to {len(periods) - 1}: the file has no more periods.")
    return [[load.until(period) for load in loads] for period in periods[-last - 1 :]]
