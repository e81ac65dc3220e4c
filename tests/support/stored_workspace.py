"""Writes the stored workspace of today's format: `PYTHONPATH=tests python -m support.stored_workspace`.

Once a format is released, its archive is never written again: later releases must open it as it is.
"""

import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from previsa.tasks.storage.workspace import FORMAT

from .sales import DATA, seasonal_sales
from .serving import clean_environment

FOLDER = DATA / "workspaces"
FLAGS = ["--horizon", "3", "--preset", "fast", "--jobs", "1"]
ITEMS = "unique_id,lead_time,on_hand\nS000,2,500\n"
OVERRIDES = "unique_id,ds,forecast,reason\nS002,2022-09-01,1234,Trade fair\n"
PLAN = "unique_id,ds,promo\nS000,2021-03-01,1\nS002,2021-05-01,1\nS000,2022-09-01,1\n"
# MLflow's and Prefect's records hold the paths of the machine, and a workspace opens without them.
_KEPT = ("workspace.json", "ledger", "runs", "current", "report.html")


def sales():
    """Up to July 2022. The stored workspace lacks the last month."""
    rows = seasonal_sales(series=3, months=31)
    rows.loc[(rows["unique_id"] == "S001") & (rows["ds"] >= "2022-06-01"), "y"] *= 3
    return rows


def write():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sales().query("ds < '2022-07-01'").to_csv(folder / "sales.csv", index=False)
        (folder / "items.csv").write_text(ITEMS)
        (folder / "overrides.csv").write_text(OVERRIDES)
        (folder / "plan.csv").write_text(PLAN)
        replay = [sys.executable, "-m", "previsa", "replay", "sales.csv", "--last", "1", *FLAGS]
        replay += ["--items", "items.csv", "--overrides", "overrides.csv"]
        replay += ["--drivers", "promo", "--driver-file", "plan.csv", "--groups", "total"]
        subprocess.run(replay, cwd=folder, env=clean_environment(folder), check=True)
        FOLDER.mkdir(exist_ok=True)
        with tarfile.open(FOLDER / f"format-{FORMAT}.tar.xz", "w:xz") as archive:
            for part in _KEPT:
                archive.add(folder / "previsa-data" / part, f"previsa-data/{part}", filter=_anonymous)


def _anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", deep=False)


if __name__ == "__main__":
    write()
