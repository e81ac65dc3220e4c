"""Copies the tables of a run to a SQL database, all in one transaction."""

import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import sqlalchemy as sa
from pandas.api import types

from previsa.console import counted, log
from previsa.errors import PrevisaError
from previsa.redaction import redact
from previsa.settings import Settings
from previsa.tasks.execution.sql_connection import database
from previsa.tasks.outputs.sql_schema import MARKER, MYSQL, Conflict, Target, find_targets
from previsa.tasks.storage.parquet import read_parquet_in_chunks, read_schema
from previsa.tasks.storage.runs import Run
from previsa.tasks.storage.workspace import Workspace

_ROWS_AT_ONCE = 20_000
_ABOUT = pa.schema(
    dict.fromkeys(("id", "created", "fingerprint"), pa.string())
    | {"origin": pa.timestamp("ns"), "tables": pa.string()}
)


def update_sql(run: Run, workspace: Workspace, settings: Settings) -> None:
    if engine := database(settings):
        try:
            with engine.begin() as connection:
                _replace_tables(connection, run, settings.project)
        except (sa.exc.SQLAlchemyError, Conflict) as error:
            cause = getattr(error, "orig", error)
            raise PrevisaError(
                redact(
                    f"Run {run.id} is current in the workspace, but {engine.url} keeps its old tables: "
                    f"{str(cause).splitlines()[0]}\nThe next run tries again."
                )
            ) from cause
        log.info("SQL: %s written to %s", counted(len(run.table_names), "table"), engine.url)
    workspace.clear_pending("sql")


def targets_of(connection: sa.Connection, run: Run | None, project: str) -> dict[str, Target]:
    schemas = {name: read_schema(run.table_path(name)) for name in run.table_names} if run else {}
    return find_targets(connection, project, {MARKER: _ABOUT} | schemas)


def _replace_tables(connection: sa.Connection, run: Run, project: str) -> None:
    if connection.dialect.name in MYSQL:  # which otherwise may cut a value to fit, with a mere warning
        connection.exec_driver_sql("SET SESSION sql_mode = CONCAT(@@sql_mode, ',STRICT_ALL_TABLES')")
    targets = targets_of(connection, run, project)
    # Before any row changes, because on MySQL a change to a table commits the transaction.
    for target in targets.values():
        target.complete(connection)
    facts = {key: run.manifest[key] for key in ("id", "created", "fingerprint")}
    about = pd.DataFrame([facts | {"origin": run.origin, "tables": json.dumps(run.table_names)}])
    rows: dict[str, Iterable[pd.DataFrame]] = {MARKER: [about]}
    rows |= {name: read_parquet_in_chunks(run.table_path(name), _ROWS_AT_ONCE) for name in run.table_names}
    for name, target in targets.items():
        # Rows are replaced and not tables, so that views, grants and indexes stay.
        connection.execute(target.table.delete())
        for chunk in rows.get(name, []):
            _insert(connection, target, chunk)


def _insert(connection: sa.Connection, target: Target, chunk: pd.DataFrame) -> None:
    table, columns, values = target.table, [], []
    for number, (key, column) in enumerate(table.columns.items()):
        kind = (target.stored or {}).get(key, column.type)
        fitted = _fit(chunk[key], kind, f'"{column.name}" of "{table.name}"', connection.dialect)
        values.append(fitted.astype(object).where(fitted.notna(), None))
        # Only dates need SQLAlchemy's help; the database converts the rest to whatever the user chose.
        binding = kind if isinstance(kind, sa.Date | sa.DateTime) else None
        columns.append(sa.Column(column.name, binding, key=f"c{number}", quote=True))
    rows = zip(*values, strict=True)
    if connection.dialect.driver == "psycopg":
        _copy(connection, table, rows)
    elif len(chunk):
        statement, keys = sa.Table(table.name, sa.MetaData(), *columns).insert(), [c.key for c in columns]
        connection.execute(statement, [dict(zip(keys, row, strict=True)) for row in rows])


def _fit(values: pd.Series, kind: sa.types.TypeEngine, place: str, dialect: sa.Dialect) -> pd.Series:
    """The values as a column of the type `kind` takes them."""
    if types.is_datetime64_any_dtype(values) and isinstance(kind, sa.Date):
        return values.dt.date
    if types.is_bool_dtype(values) and isinstance(kind, sa.Integer):
        return values.astype("Int64")
    if not types.is_float_dtype(values):
        return values
    if dialect.name in (*MYSQL, "mssql") and np.isinf(values).any():
        log.warning("This database has no infinity, so the column %s has NULL for it.", place)
        values = values.mask(np.isinf(values))
    if isinstance(kind, sa.Integer):
        if len(fractions := values[values.notna() & (values % 1 != 0)]):  # MySQL would round them in silence
            raise Conflict(
                f"The column {place} takes whole numbers, and this run has {fractions.iloc[0]:g}. "
                "Give it a type with decimals."
            )
        return values.astype("Int64")
    return values


def _copy(connection: sa.Connection, table: sa.Table, rows: Iterable[tuple[Any, ...]]) -> None:
    """PostgreSQL's COPY is several times faster than INSERT."""
    from psycopg import Error, sql

    columns = sql.SQL(", ").join(sql.Identifier(column.name) for column in table.columns)
    statement = sql.SQL("COPY {} ({}) FROM STDIN").format(sql.Identifier(table.name), columns)
    driver: Any = connection.connection.driver_connection
    try:
        with driver.cursor() as cursor, cursor.copy(statement) as copy:
            for row in rows:
                copy.write_row(row)
    except Error as error:
        raise sa.exc.DBAPIError("COPY", None, error) from error
