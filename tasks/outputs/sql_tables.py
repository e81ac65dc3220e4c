"""Copies the tables of a run to a SQL database, all in one transaction."""

import json
from typing import Any

import pandas as pd
import sqlalchemy as sa
from pandas.api import types

from previsa.console import counted, log
from previsa.errors import PrevisaError
from previsa.redaction import redact
from previsa.settings import Settings
from previsa.tasks.execution.sql_connection import database
from previsa.tasks.storage.runs import Run
from previsa.tasks.storage.workspace import Workspace

_ROWS_AT_ONCE = 20_000


def update_sql(run: Run, workspace: Workspace, settings: Settings) -> None:
    if engine := database(settings):
        try:
            with engine.begin() as connection:
                _replace_tables(connection, run, settings.project.replace("-", "_"))
        except sa.exc.SQLAlchemyError as error:
            reason = str(getattr(error, "orig", error)).splitlines()[0]
            raise PrevisaError(
                redact(
                    f"Run {run.id} is current in the workspace, but {engine.url} keeps its old tables: "
                    f"{reason}\nThe next run writes them again."
                )
            ) from getattr(error, "orig", error)
        log.info("SQL: %s written to %s", counted(len(run.table_names), "table"), engine.url)
    workspace.clear_pending("sql")


def _replace_tables(connection: sa.Connection, run: Run, prefix: str) -> None:
    facts = {key: run.manifest[key] for key in ("id", "created", "fingerprint")}
    about = pd.DataFrame([facts | {"origin": run.origin, "tables": json.dumps(run.table_names)}])
    marker = _table(f"{prefix}_run", about)
    marker.create(connection, checkfirst=True)
    before = connection.scalar(sa.select(marker.c.tables).with_for_update())
    # First, because SQLite's driver begins its transaction only at a change of rows.
    _replace(connection, marker.name, about)
    for name in run.table_names:
        _replace(connection, f"{prefix}_{name}", run.table(name))
    for name in set(json.loads(before or "[]")) - set(run.table_names):
        if sa.inspect(connection).has_table(f"{prefix}_{name}"):
            connection.execute(sa.table(f"{prefix}_{name}").delete())


def _replace(connection: sa.Connection, name: str, frame: pd.DataFrame) -> None:
    """Replaces the rows and not the table, so that views, grants and indexes stay."""
    table = _table(name, frame)
    table.create(connection, checkfirst=True)
    connection.execute(table.delete())
    _match_columns(connection, table, frame)
    for start in range(0, len(frame), _ROWS_AT_ONCE):
        chunk = frame.iloc[start : start + _ROWS_AT_ONCE].dropna(axis="columns", how="all")
        _insert(connection, table, chunk.astype(object).where(chunk.notna(), None))


def _insert(connection: sa.Connection, table: sa.Table, rows: pd.DataFrame) -> None:
    if connection.dialect.driver != "psycopg":
        connection.execute(table.insert(), rows.to_dict("records"))
        return
    from psycopg import Error, sql

    # COPY is several times faster than INSERT.
    columns = sql.SQL(", ").join(map(sql.Identifier, rows.columns))
    statement = sql.SQL("COPY {} ({}) FROM STDIN").format(sql.Identifier(table.name), columns)
    driver: Any = connection.connection.driver_connection
    try:
        with driver.cursor() as cursor, cursor.copy(statement) as copy:
            for row in rows.itertuples(index=False, name=None):
                copy.write_row(row)
    except Error as error:
        raise sa.exc.DBAPIError("COPY", None, error) from error


def _match_columns(connection: sa.Connection, table: sa.Table, frame: pd.DataFrame) -> None:
    """Adds new columns, and makes again those whose type was guessed while they were empty."""
    stored = {column["name"]: column["type"] for column in sa.inspect(connection).get_columns(table.name)}
    quote = connection.dialect.identifier_preparer.quote
    alter = f"ALTER TABLE {quote(table.name)}"
    for column in table.columns:
        if column.name in stored:
            held, needed = stored[column.name].python_type, column.type.python_type
            if held is needed or (held, needed) == (float, int) or frame[column.name].isna().all():
                continue
            connection.exec_driver_sql(f"{alter} DROP COLUMN {quote(column.name)}")
        connection.exec_driver_sql(
            f"{alter} ADD {quote(column.name)} {column.type.compile(connection.dialect)}"
        )


def _table(name: str, frame: pd.DataFrame) -> sa.Table:
    return sa.Table(name, sa.MetaData(), *(sa.Column(column, _type(frame[column])) for column in frame))


def _type(column: pd.Series) -> sa.types.TypeEngine:
    kinds: dict[str, sa.types.TypeEngine] = {
        "boolean": sa.Boolean(),
        "integer": sa.BigInteger(),
        "floating": sa.Double(),
        "datetime64": sa.DateTime(),
    }
    return kinds.get(types.infer_dtype(column), sa.Text())
