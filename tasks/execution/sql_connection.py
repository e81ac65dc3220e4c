"""The database that `publish_to` names. Apart from the step, so that checking it needs no Prefect."""

from importlib.util import find_spec

import sqlalchemy as sa

from previsa.errors import SettingsError
from previsa.settings import Settings


def database(settings: Settings) -> sa.Engine | None:
    """Does not connect. Called before a run too, so that a mistyped URL costs no tournament."""
    if not settings.publish_to:
        return None
    try:
        parsed = sa.make_url(settings.publish_to.get_secret_value())
        if parsed.drivername in ("postgres", "postgresql"):
            parsed = parsed.set(drivername="postgresql+psycopg")
        if parsed.drivername in ("mysql", "mariadb") and not find_spec("MySQLdb"):
            parsed = parsed.set(drivername=f"{parsed.drivername}+pymysql")
        return sa.create_engine(parsed, poolclass=sa.NullPool, hide_parameters=True)
    except (sa.exc.ArgumentError, ValueError):
        example = "postgresql://user@host/database"
        raise SettingsError(f'The setting "publish_to" is no SQLAlchemy URL, such as {example}.') from None
    except ImportError as error:
        raise SettingsError(
            f'"publish_to" needs the driver {error.name}.\n'
            'For PostgreSQL: pip install "previsa[postgres]". For MySQL or MariaDB: "previsa[mysql]".'
        ) from None
