"""A workspace of each released format still opens, and the next month builds on it."""

import tarfile
from pathlib import Path

import pytest
from support import stored_workspace
from support.sales import seasonal_sales

from previsa.tasks.storage.workspace import FORMAT, Workspace


@pytest.mark.parametrize("stored_format", range(1, FORMAT + 1))
def test_the_next_month_builds_on_a_stored_workspace(prefect_api, previsa_cli, stored_format):
    with tarfile.open(stored_workspace.FOLDER / f"format-{stored_format}.tar.xz") as archive:
        archive.extractall(filter="data")
    before = Workspace.open(Path("previsa-data")).run()
    assert previsa_cli("export", "forecasts")[1].count("\n") == 10

    stored_workspace.sales().query("ds == '2022-07-01'").to_csv("july.csv", index=False)
    status, _, err = previsa_cli("run", "july.csv", *stored_workspace.FLAGS)
    assert status == 0, err
    assert "made up the log of 2 earlier runs" in err
    after = Workspace.open(Path("previsa-data")).run()
    assert (after.id, len(after.table("sales"))) == ("r0003", 93)
    scored = after.table("accuracy").query("ds == '2022-07-01' and step == 1")
    assert (
        scored["forecast"].tolist()
        == before.table("forecasts").groupby("unique_id")["forecast"].first().tolist()
    )
    assert "S001" in set(after.table("alarms")["unique_id"])
    assert "refit" in set(after.table("leaderboard")["selection"])
    assert len(after.table("effects")) == (0 if stored_format == 1 else 3)
    assert after.table("orders")["unique_id"].tolist() == ["S000"]
    assert (
        after.table("forecasts").query("unique_id == 'S002' and ds == '2022-09-01'")["forecast"].item()
        == 1234
    )


def test_learners_stored_without_their_shapes_are_trained_again(prefect_api, previsa_cli):
    """The archive is the first release's run on 110 of `seasonal_sales`' series, less the last month."""
    with tarfile.open(stored_workspace.FOLDER / "format-1-trained.tar.xz") as archive:
        archive.extractall(filter="data")
    before = Workspace.open(Path("previsa-data")).run().state("tournament")["learners"].set_index("name")
    assert {"LightGBM", "AdjustedNetwork"} <= set(before.index)

    seasonal_sales(series=110, months=49).query("ds == '2024-01-01'").to_csv("january.csv", index=False)
    status, _, err = previsa_cli("run", "january.csv", "--horizon", 3, "--jobs", 1)
    assert status == 0, err
    run = Workspace.open(Path("previsa-data")).run()
    after = run.state("tournament")["learners"].query("effort == 1").set_index("name")
    assert after.loc["AdjustedNetwork", "signature"].startswith("features")
    assert after.loc["AdjustedNetwork", "model"] != before.loc["AdjustedNetwork", "model"]
    assert run.manifest["metrics"]["wape"] < 0.1
