"""Reads the new products in a list of overrides, or in the items."""

from pathlib import Path

import pandas as pd

from previsa.models.hierarchy.groups import split_group_id
from previsa.models.overrides.launch_list import launch_table
from previsa.settings import Settings
from previsa.tasks.planning.columns import PUBLISHED_SHEET, REASON_NAMES, Naming, conflicting
from previsa.tasks.planning.override_cells import with_group_ids
from previsa.tasks.reading.side_files import SideFile, read_side_file
from previsa.tasks.reading.sources import open_source

NAMES = {
    "launch": ("launch", "launch_date", "phase_in", "phase_in_date"),
    "like": ("like", "like_item", "similar_to"),
    "share": ("share", "like_share"),
}
# Above this, a number without a percent sign is more likely a percentage, or units.
LARGEST_BARE_SHARE = 5
LARGEST_SHARE = 100


def launch_columns(side: SideFile) -> list[str]:
    """None without `like`: an item master may well have a launch date for everything."""
    found = {name: side.table.find(*names) for name, names in NAMES.items()}
    return [column for column in found.values() if column] if found["like"] else []


def read_launches(path: Path, listed_in: str, naming: Naming, settings: Settings) -> pd.DataFrame | None:
    """Of the file of "overrides" or of "items". None for the planner's workbook, which leaves them be."""
    if listed_in == "items":
        side = read_side_file(path, settings, sheet="Items")
    else:
        files = open_source(str(path), settings.model_copy(update={"query": None}))
        if any(grid.sheet == PUBLISHED_SHEET for grids in files for grid in grids):
            return None
        side = with_group_ids(read_side_file(path, settings, sheet="Overrides"), naming.keys, settings.groups)
    launches = _launches_in(side, naming, every_date=listed_in == "overrides")
    side.finish()
    return launches.assign(source=path.name, listed_in=listed_in)


def _launches_in(side: SideFile, naming: Naming, *, every_date: bool) -> pd.DataFrame:
    """The rows that have a `like`. With `every_date`, a launch or a share without one is a mistake."""
    launch, like, share = (side.table.find(*names) for names in NAMES.values())
    if not (like or (launch and every_date)):
        return launch_table()
    shown = [*side.key_columns(naming.keys), *filter(None, [launch, like, share])]
    named = (side.table.cells[[like] if like else []] != "").any(axis=1)
    stated = (side.table.cells[list(filter(None, [launch, share]))] != "").any(axis=1)
    side.reject(every_date & stated & ~named, shown, "a new product needs like: an item, or a group.")
    if not (like and named.any()):
        return launch_table()
    side = side.only(named)
    rows = pd.DataFrame({"unique_id": side.ids(naming.keys), "like": side.text(like)})
    rows["launch"] = side.dates(launch) if launch else pd.NaT
    rows["share"] = side.numbers(share, percent=True).fillna(1) if share else 1.0
    undated = side.text(launch) == "" if launch else rows["launch"].isna()
    # Our own export, which has a column `source`, writes 900% as 9.
    bare = ~side.text(share).str.endswith("%") if share and not side.table.find("source") else False
    faults = {
        "a new product needs launch: its first day on sale.": undated,
        "an item cannot be like itself.": rows["like"] == rows["unique_id"],
        "a launch is for one item, not a group.": rows["unique_id"].map(split_group_id).notna(),
        f"write the new product's whole id, as {'/'.join(naming.keys)}.": rows["unique_id"].str.count("/")
        < len(naming.keys) - 1,
        "a share must be above zero. Leave it empty for 100%.": rows["share"] <= 0,
        "a share is a part of what the like sells, as 0.6 or 60%, and not units.": (
            rows["share"] > LARGEST_SHARE
        )
        | (bare & (rows["share"] > LARGEST_BARE_SHARE)),
        "an item has more than one launch, like or share. Keep one.": conflicting(rows, ["unique_id"]),
    }
    for problem, faulty in faults.items():
        side.reject(faulty, shown, problem)
    reason = side.table.find(*REASON_NAMES) if every_date else None
    return launch_table(rows.assign(reason=side.text(reason) if reason else "").drop_duplicates("unique_id"))
