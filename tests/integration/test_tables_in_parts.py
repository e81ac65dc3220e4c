"""A workspace whose growing tables become folders, through the commands that read them."""

import tarfile
from pathlib import Path

import pandas as pd
import sqlalchemy as sa
from support import stored_workspace

from previsa.tasks.storage.workspace import Workspace


def test_parts_reach_sql_and_mlflow_and_outlive_a_rollback_and_pruning(prefect_api, previsa_cli, monkeypatch):
    monkeypatch.setattr("previsa.tasks.storage.parts.MOST_FORECASTS_IN_ONE_FILE", 1)
    with tarfile.open(stored_workspace.FOLDER / "format-2.tar.xz") as archive:
        archive.extractall(filter="data")
    workspace, database = Workspace.open(Path("previsa-data")), "sqlite:///published.db"
    before = workspace.run().table("accuracy")
    sales = stored_workspace.sales()
    sales[sales["ds"] == "2022-07-01"].to_csv("july.csv", index=False)

    def succeeds(*command):
        status, out, err = previsa_cli(*command)
        assert status == 0, err
        return out

    succeeds("run", "july.csv", "--publish-to", database, *stored_workspace.FLAGS)
    accuracy = pd.read_parquet("previsa-data/current/accuracy.parquet")
    pd.testing.assert_frame_equal(accuracy[accuracy["ds"] < "2022-07-01"], before)
    stored = pd.read_sql_table("previsa_accuracy", sa.create_engine(database, poolclass=sa.NullPool))
    assert len(accuracy) > len(before) and stored["forecast"].tolist() == accuracy["forecast"].tolist()
    (copy,) = (
        path for path in Path("previsa-data/mlflow-artifacts").rglob("accuracy.parquet") if path.is_dir()
    )
    pd.testing.assert_frame_equal(pd.read_parquet(copy), accuracy)

    succeeds("rollback", "r0002")
    succeeds("rollback", "r0003")
    succeeds("run", "--keep-runs", 1, *stored_workspace.FLAGS)
    assert [run.id for run in workspace.runs()] == ["r0004"]
    assert succeeds("export", "accuracy") == accuracy.to_csv(index=False)
    assert "is whole" in succeeds("check")
