"""Odd names, odd values and tables that change shape, on PostgreSQL, MariaDB and SQLite."""

import itertools
import socket
from contextlib import ExitStack
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sqlalchemy as sa
from support.mariadb import mariadb_server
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
        "unique_id": ["'); DROP TABLE x; --", "tab\there\\N\nline", "", "ação 東京 📦"],
        "ds": pd.to_datetime(["2024-01-01", None, "2024-03-01", "2024-04-01"]),
        "y": [0.1 + 0.2, np.nan, np.inf, -1e-300],
        "group": [1, 2, 3, 2**40],
        "withdrawn": [True, False, True, False],
        ODD_COLUMN: ["007", None, "1e3", "NULL"],
    }
)
PLAIN = pd.DataFrame(
    {"unique_id": ["A", "B"], "ds": pd.to_datetime(["2024-01-01"] * 2), "forecast": [1.25, 2.0]}
)
SERVERS = {"postgres": postgres_server, "mariadb": mariadb_server}


@pytest.fixture(scope="module")
def servers():
    with ExitStack() as stack:
        yield cache(lambda name: stack.enter_context(SERVERS[name]()))


@pytest.fixture(params=[*SERVERS, "sqlite"])
def database(request, servers):
    return Database(servers(request.param) if request.param in SERVERS else "sqlite:///published.db")


class Database:
    """Each has a project of its own, so that the tests can share a server."""

    projects = itertools.count()

    def __init__(self, url):
        self.url, self.project = url, f"shop-{next(self.projects)}"
        self.runs = itertools.count(1)

    @property
    def engine(self):
        return sa.create_engine(self.url, poolclass=sa.NullPool)

    @property
    def prefix(self):
        return self.project.replace("-", "_")

    def publish(self, **tables):
        name = f"r{next(self.runs):04d}"
        manifest = {"id": name, "created": "", "fingerprint": "", "origin": "2024-01-01"}
        run = Run.write(Path(name), Output(tables), manifest)
        with locked_workspace(Path("data")) as workspace:
            update_sql(run, workspace, Settings(publish_to=self.url, project=self.project))

    def execute(self, *statements):
        with self.engine.begin() as connection:
            for statement in statements:
                connection.exec_driver_sql(statement.replace("@", self.prefix))

    def read(self, table):
        with self.engine.connect() as connection:
            return pd.read_sql(sa.text(f"SELECT * FROM {self.prefix}_{table}"), connection, parse_dates="ds")

    def shape(self, table):
        inspector, name = sa.inspect(self.engine), f"{self.prefix}_{table}"
        columns = {column["name"]: str(column["type"]) for column in inspector.get_columns(name)}
        return columns, [index["column_names"] for index in inspector.get_indexes(name)]


def test_values_arrive_as_they_are_while_tables_change_shape(database):
    database.publish(sales=pd.DataFrame(columns=["unique_id", "y", ODD_COLUMN]), orders=ODD)
    database.publish(sales=ODD.drop(columns=ODD_COLUMN).assign(**{f"{ODD_COLUMN}2": ODD[ODD_COLUMN]}))
    database.publish(sales=ODD.astype({"unique_id": "category"}))
    expected = ODD.replace(np.inf, np.nan) if database.engine.name == "mysql" else ODD
    stored = database.read("sales").astype({"withdrawn": bool})
    pd.testing.assert_frame_equal(stored[ODD.columns], expected, check_exact=True)
    assert stored[f"{ODD_COLUMN}2"].isna().all()
    assert database.read("orders").empty
    database.publish(orders=ODD)
    assert (len(database.read("orders")), len(database.read("sales"))) == (4, 0)


def test_the_users_types_columns_indexes_and_views_stay(database):
    database.execute(
        "CREATE TABLE @_forecasts (unique_id varchar(20), ds date, forecast numeric(12, 3), mine integer)",
        "CREATE INDEX @_by_day ON @_forecasts (ds)",
        "CREATE VIEW @_view AS SELECT unique_id, ds, forecast FROM @_forecasts",
    )
    columns, indexes = database.shape("forecasts")
    database.publish(forecasts=PLAIN)
    database.publish(forecasts=PLAIN.assign(**{"q0.9": 3.5}))
    after = database.shape("forecasts")
    assert "q0.9" in after[0]
    assert ({name: after[0][name] for name in columns}, after[1]) == (columns, [["ds"]]) == (columns, indexes)
    pd.testing.assert_frame_equal(database.read("view"), PLAIN)


def test_a_second_run_alters_nothing(database):
    database.publish(sales=ODD)
    verbs = set()

    def note(connection, cursor, statement, *_):
        verbs.add(statement.split()[0].upper())

    sa.event.listen(sa.Engine, "before_cursor_execute", note)
    try:
        database.publish(sales=ODD)
    finally:
        sa.event.remove(sa.Engine, "before_cursor_execute", note)
    assert verbs & {"DELETE", "ALTER", "DROP", "CREATE"} == {"DELETE"}


def test_a_value_that_does_not_fit_leaves_every_table_as_it_was(database):
    database.publish(alarms=PLAIN, orders=PLAIN.assign(forecast=[1, 2]))
    database.publish(alarms=PLAIN, orders=PLAIN.assign(forecast=[3.0, np.nan]))
    with pytest.raises(PrevisaError, match=r'"forecast" of ".*_orders" takes whole numbers.* 1\.25'):
        database.publish(alarms=PLAIN.assign(forecast=9.0), new=PLAIN, orders=PLAIN.assign(more=1))
    assert database.read("run")["id"].tolist() == ["r0002"]
    assert database.read("alarms")["forecast"].tolist() == [1.25, 2]
    assert database.read("orders")["forecast"].dropna().tolist() == [3]


@pytest.mark.parametrize("database", SERVERS, indirect=True)
def test_text_is_never_cut_to_fit(database):
    database.execute("CREATE TABLE @_sales (unique_id varchar(3))")
    with pytest.raises(PrevisaError, match="too long"):
        database.publish(sales=PLAIN.assign(unique_id="ABCD"))


def test_long_names_and_names_that_differ_by_case_each_get_a_column(database):
    database.project = database.project.ljust(40, "x")
    long = "Наименование товарной категории поставщика по внутреннему классификатору"
    names = [f"{long} 1", f"{long} 2", "é" * 70, "Model", "model", "Size 📦"]
    table = pd.DataFrame([range(len(names))], columns=names)
    for _ in range(2):
        database.publish(**{"a_table_with_a_name_of_some_length": table})
    (name,) = [n for n in sa.inspect(database.engine).get_table_names() if f"{database.prefix}_a_" in n]
    stored = database.read(name.removeprefix(f"{database.prefix}_"))
    assert stored.to_numpy().tolist() == table.to_numpy().tolist()
    assert stored["model"].item() == 4


def test_a_table_of_the_users_that_bears_one_of_our_names_is_not_emptied(database):
    database.publish(sales=PLAIN)
    database.execute("CREATE TABLE @_totals (mine integer)", "INSERT INTO @_totals VALUES (7)")
    with pytest.raises(PrevisaError, match="rows that Previsa did not write"):
        database.publish(sales=PLAIN, totals=PLAIN)
    assert database.read("totals").to_dict("list") == {"mine": [7]}


def test_a_database_that_is_down_is_worth_another_try():
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(PrevisaError, match="keeps its old tables") as caught:
            Database(f"postgresql://me:hunter2@127.0.0.1:{silent.getsockname()[1]}/sales").publish()
    assert is_transient(caught.value)
    assert "hunter2" not in str(caught.value)
