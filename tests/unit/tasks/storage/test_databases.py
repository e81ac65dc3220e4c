"""Migrating a library's database. tests/integration has MLflow's and Prefect's own migrations."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from previsa.errors import PrevisaError
from previsa.tasks.storage.databases import LibraryDatabase

DATABASE = LibraryDatabase("pytest", Path("records.db"), Path("backups"))


def to_revision(revision, then=lambda: None):
    def migrate(path):
        with closing(sqlite3.connect(path)) as database:
            database.executescript(
                f"PRAGMA journal_mode = WAL; CREATE TABLE IF NOT EXISTS added_by_{revision} (x);"
                f"CREATE TABLE IF NOT EXISTS alembic_version (version_num); DELETE FROM alembic_version;"
                f"INSERT INTO alembic_version VALUES ('{revision}')"
            )
        then()

    return migrate


def upgrade_the_library(monkeypatch):
    monkeypatch.setattr("previsa.tasks.storage.databases.version", lambda _: "99")


def test_only_another_version_of_the_library_migrates_and_only_a_change_is_backed_up(monkeypatch):
    DATABASE.bring_up_to_date(to_revision("a"))
    DATABASE.bring_up_to_date(to_revision("b"))
    upgrade_the_library(monkeypatch)
    DATABASE.bring_up_to_date(to_revision("a"))
    assert (DATABASE.revision(), Path("backups").exists(), DATABASE.is_up_to_date()) == ("a", False, True)


def test_a_migration_that_fails_halfway_changes_nothing_and_the_next_succeeds(monkeypatch):
    DATABASE.bring_up_to_date(to_revision("a"))
    upgrade_the_library(monkeypatch)
    with pytest.raises(PrevisaError, match="unchanged: division by zero"):
        DATABASE.bring_up_to_date(to_revision("b", then=lambda: 1 / 0))
    assert (DATABASE.revision(), list(Path().glob(".draft-*"))) == ("a", [])
    with closing(sqlite3.connect(DATABASE.path)) as open_elsewhere:
        open_elsewhere.executescript("INSERT INTO added_by_a VALUES ('still in the WAL')")
        DATABASE.bring_up_to_date(to_revision("b"))
        assert open_elsewhere.execute("SELECT * FROM added_by_a, alembic_version").fetchall() == [
            ("still in the WAL", "b")
        ]
    assert LibraryDatabase("pytest", Path("backups/records-a.db"), Path()).revision() == "a"
