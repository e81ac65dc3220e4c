"""Odd names, odd values and tables that change shape, on PostgreSQL and SQLite."""

import socket
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sqlalchemy as sa
from support.postgres import postgres_server

from previsa.errors import PrevisaError
from previsa.settings import Settings
from previsa.tasks.execution.retries import is_transient
from previsa.tasks.outputs.sql_tables import update_sql
from previsa.tasks.storage.output import Output
from previsa.tasks.storage.runs import Run
from previsa.tasks.storage.workspace import locked_workspace

ODD_COLUMN = 'Loja "A"; 5% :x'
ODD = pd.DataFrame(
    {
        "unique_id": ["'); DROP TABLE x; --", "tab\there\\N\nline", "", "ação"],
        "ds": pd.to_datetime(["2024-01-01", None, "2024-03-01", "2024-04-01"]),
        "y": [0.1 + 0.2, np.nan, np.inf, -1e-300],
        "count": [1, 2, 3, 2**40],
        "withdrawn": [True, False, True, False],
        ODD_COLUMN: ["007", None, "1e3", "NULL"],
    }
)


@pytest.fixture(params=["postgres", "sqlite"])
def url(request):
    if request.param == "sqlite":
        yield "sqlite:///published.db"
    else:
        with postgres_server() as url:
            yield url


def publish(url, name, **tables):
    manifest = {"id": name, "created": "", "fingerprint": "", "origin": "2024-01-01"}
    run = Run.write(Path(name), Output(tables), manifest)
    with locked_workspace(Path("data")) as workspace:
        update_sql(run, workspace, Settings(publish_to=url, project="my-shop"))


def test_values_arrive_as_they_are_while_tables_change_shape(url):
    engine = sa.create_engine(url, poolclass=sa.NullPool)
    empty = pd.DataFrame(columns=["unique_id", "y", ODD_COLUMN])
    publish(url, "r0001", sales=empty, orders=ODD)
    publish(url, "r0002", sales=ODD.drop(columns=ODD_COLUMN).assign(**{f"{ODD_COLUMN}2": ODD[ODD_COLUMN]}))
    publish(url, "r0003", sales=ODD)
    pd.testing.assert_frame_equal(
        pd.read_sql_table("my_shop_sales", engine)[ODD.columns], ODD, check_exact=True
    )
    assert pd.read_sql_table("my_shop_orders", engine).empty


def test_a_database_that_is_down_is_worth_another_try():
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(PrevisaError, match="keeps its old tables") as caught:
            publish(f"postgresql://me:hunter2@127.0.0.1:{silent.getsockname()[1]}/sales", "r0001")
    assert is_transient(caught.value)
    assert "hunter2" not in str(caught.value)
