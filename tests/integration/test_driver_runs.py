"""Drivers through the command line, from a replay to a new plan."""

import io
from pathlib import Path

import pandas as pd
import pytest
from support.drivers import promoted_sales
from support.loading import write

from previsa.tasks.storage.ledger import read_ledger
from previsa.tasks.storage.workspace import Workspace

QUICK = ["--models", "RecentMean", "--horizon", "3", "--jobs", "1"]
ROOT = Path("previsa-data")


def forecasts(run):
    return run.table("forecasts").set_index(["unique_id", "ds"])["forecast"]


def files():
    return {path: path.stat().st_mtime_ns for path in ROOT.rglob("*")}


def test_a_plan_is_replayed_tried_and_then_published(prefect_api, previsa_cli):
    sales = promoted_sales()
    sales.loc[sales["ds"] == "2023-12", ["y", "promo"]] = [[200, 1], [200, 1], [100, 0], [100, 0]]
    write("unique_id,ds,promo\nS0,2023-12,1\nS0,2024-01,1\n", "plan.csv")
    flags = ["--drivers", "promo", "--driver-file", "plan.csv", *QUICK]
    assert previsa_cli("replay", write(sales), "--last", 1, *flags)[0] == 0
    november, december = Workspace.open(ROOT).runs()
    # S1's promotion is only in the sales, which November has not seen.
    assert list(forecasts(november)[:, "2023-12-01"][:2]) == pytest.approx([200, 100], rel=0.1)
    assert forecasts(december)["S0", "2024-01-01"] == pytest.approx(200, rel=0.1)

    write("unique_id,ds,promo\nS0,2024-01,0\nS2,2024-02,1\n", "other.csv")
    before = files()
    status, text, _ = previsa_cli("what-if", "--driver-file", "other.csv")
    assert (status, "changes 2 of 4 series" in text) == (0, True)
    tried = pd.read_csv(io.StringIO(previsa_cli("what-if", "--driver-file", "other.csv", "--csv")[1]))
    assert files() == before
    assert list(tried["forecast"]) == pytest.approx(list(forecasts(december)))

    assert previsa_cli("run", "--driver-file", "other.csv", *QUICK)[0] == 0
    published = forecasts(Workspace.open(ROOT).current())
    assert list(published) == pytest.approx(list(tried["forecast_what_if"]), rel=1e-12)
    assert [published["S0", "2024-01-01"], published["S2", "2024-02-01"]] == pytest.approx(
        [100, 200], rel=0.1
    )

    assert previsa_cli("withdraw", read_ledger(ROOT / "ledger").loads[-1].id)[0] == 0
    status, _, error = previsa_cli("what-if", "--driver-file", "other.csv")
    assert (status, "no longer those of run" in error) == (2, True)
