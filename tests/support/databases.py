"""Databases as an earlier MLflow left them, made by its own migrations."""

import sqlalchemy as sa
from alembic import command
from alembic.script import ScriptDirectory


def old_mlflow_database(path, migrations_behind=3):
    """With the experiment "mine". Returns its revision."""
    from mlflow.store.db.utils import InitialBase, _get_alembic_config

    engine = sa.create_engine(f"sqlite:///{path}", poolclass=sa.NullPool)
    sa.event.listen(engine, "connect", lambda connection, _: connection.execute("PRAGMA synchronous = OFF"))
    config = _get_alembic_config(str(engine.url))
    revision = list(ScriptDirectory.from_config(config).walk_revisions())[migrations_behind].revision
    InitialBase.metadata.create_all(engine)
    with engine.begin() as connection:
        config.attributes["connection"] = connection
        command.upgrade(config, revision)
        connection.exec_driver_sql(
            "INSERT INTO experiments (experiment_id, name, artifact_location, lifecycle_stage) "
            "VALUES (7, 'mine', 'file:///mine', 'active')"
        )
    return revision
