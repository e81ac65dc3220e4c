"""Which SQL table and column each of a run's goes to, and what the database lacks for them.

The tables are the user's once they exist: columns are added, and never dropped or given another type.
"""

import hashlib
import json
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import sqlalchemy as sa
from sqlalchemy.dialects import mssql, mysql
from sqlalchemy.schema import CreateColumn

from previsa.errors import PrevisaError

# The table that names the published run, and lists the tables that are ours.
MARKER = "run"
MYSQL = ("mysql", "mariadb")
# A MySQL database may default to Latin-1, to taking "a" for "Á", and to tables without transactions.
_TEXT = (
    sa.Text()
    .with_variant(mysql.MEDIUMTEXT(charset="utf8mb4", collation="utf8mb4_bin"), *MYSQL)
    .with_variant(mssql.NVARCHAR(), "mssql")
)
_TABLE_OPTIONS: dict[str, Any] = {f"{dialect}_engine": "InnoDB" for dialect in MYSQL}
_TYPES: list[tuple[Callable[[pa.DataType], bool], sa.types.TypeEngine]] = [
    (pa.types.is_boolean, sa.Boolean()),
    (pa.types.is_integer, sa.BigInteger()),
    (pa.types.is_floating, sa.Double()),
    (pa.types.is_temporal, sa.DateTime()),
]
_MYSQL_NAME_LENGTH = 64


class Conflict(PrevisaError):
    """The database holds something that only its owner may change."""


@dataclass(frozen=True)
class Target:
    """`table` has a column for each of the run's, under the run's name as its key."""

    table: sa.Table
    # The types that the database has for them, by key. None if the table is not there yet.
    stored: dict[str, sa.types.TypeEngine] | None

    def complete(self, connection: sa.Connection) -> None:
        if self.stored is None:
            self.table.create(connection)
            return
        name = connection.dialect.identifier_preparer.format_table(self.table)
        for key, column in self.table.columns.items():
            if key not in self.stored:
                definition = CreateColumn(column).compile(dialect=connection.dialect)
                connection.exec_driver_sql(f"ALTER TABLE {name} ADD {definition}", ())


def find_targets(
    connection: sa.Connection, project: str, schemas: Mapping[str, pa.Schema]
) -> dict[str, Target]:
    """A target for each table, and one without columns for each that only the last run had. Only reads."""
    prefix, inspector = project.replace("-", "_"), sa.inspect(connection)
    before = _published_before(connection, f"{prefix}_{MARKER}")
    tables = dict.fromkeys([*schemas, *before])
    names = fit_names([f"{prefix}_{name}" for name in tables], connection.dialect).values()
    # An empty column has no type of its own. Another table may know what its name stands for.
    typed = [field for schema in schemas.values() for field in schema if not pa.types.is_null(field.type)]
    by_name = {field.name: field.type for field in typed}
    targets = {}
    for name, sql_name in zip(tables, names, strict=True):
        exists = inspector.has_table(sql_name)
        if exists and name not in before and _has_rows(connection, sql_name):
            raise Conflict(
                f'The table "{sql_name}" holds rows that Previsa did not write. '
                "Rename or empty it, or choose another --project."
            )
        if name not in schemas and not exists:
            continue
        schema = schemas.get(name, pa.schema([]))
        kinds = {f.name: by_name.get(f.name, f.type) if pa.types.is_null(f.type) else f.type for f in schema}
        columns = [
            sa.Column(sql_column, _type(kinds[key]), key=key, quote=True)
            for key, sql_column in fit_names(kinds, connection.dialect).items()
        ]
        table = sa.Table(sql_name, sa.MetaData(), *columns, **_TABLE_OPTIONS)
        targets[name] = Target(table, _stored_types(inspector, table) if exists else None)
    return targets


def fit_names(names: Iterable[str], dialect: sa.Dialect) -> dict[str, str]:
    """Cuts names as PostgreSQL does, so that a query may still spell them out.

    Where the database could not tell two apart, the long or capitalised ones end in a hash of their name.
    """
    cut = {name: _cut(name, dialect) for name in names}
    uses = Counter(_fold(short, dialect) for short in cut.values())
    return {
        name: short
        if uses[_fold(short, dialect)] == 1 or name == _fold(short, dialect)
        else f"{_cut(name, dialect, spare=9)}_{hashlib.sha256(name.encode()).hexdigest()[:8]}"
        for name, short in cut.items()
    }


def _cut(name: str, dialect: sa.Dialect, spare: int = 0) -> str:
    if dialect.name in MYSQL:  # which counts characters, and takes neither an emoji nor a last space
        return re.sub("[\U00010000-\U0010ffff]", "_", name)[: _MYSQL_NAME_LENGTH - spare].rstrip()
    return name.encode()[: dialect.max_identifier_length - spare].decode(errors="ignore")


def _fold(name: str, dialect: sa.Dialect) -> str:
    return name if dialect.name == "postgresql" else str.lower(name)  # a quoted name would not


def _type(kind: pa.DataType) -> sa.types.TypeEngine:
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return next((sql_type for matches, sql_type in _TYPES if matches(kind)), _TEXT)


def _stored_types(inspector: sa.Inspector, table: sa.Table) -> dict[str, sa.types.TypeEngine]:
    dialect = inspector.dialect
    found = {_fold(column["name"], dialect): column["type"] for column in inspector.get_columns(table.name)}
    folded = {key: _fold(column.name, dialect) for key, column in table.columns.items()}
    return {key: found[name] for key, name in folded.items() if name in found}


def _published_before(connection: sa.Connection, marker: str) -> list[str]:
    inspector = sa.inspect(connection)
    if not inspector.has_table(marker) or "tables" not in {c["name"] for c in inspector.get_columns(marker)}:
        return []
    query = sa.select(sa.table(marker, sa.column("tables")))
    return [MARKER, *json.loads(connection.scalar(query) or "[]")]


def _has_rows(connection: sa.Connection, name: str) -> bool:
    return connection.scalar(sa.select(sa.literal(1)).select_from(sa.table(name)).limit(1)) is not None
