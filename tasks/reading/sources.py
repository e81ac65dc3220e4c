"""Where sales come from: files, folders, object stores and databases."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from urllib.parse import unquote

from previsa.errors import DataError, PrevisaError, SettingsError
from previsa.redaction import redact
from previsa.settings.inputs import InputSettings
from previsa.tasks.reading import limits
from previsa.tasks.reading.archives import gunzip, open_archive
from previsa.tasks.reading.datasets import dataset_parts, join_parts
from previsa.tasks.reading.formats import read_grids
from previsa.tasks.reading.grid import Grid, grid_of_values

# In a folder, these may as well be a manifest or a report.
_INCIDENTAL = (".json", ".jsonl", ".ndjson", ".htm", ".html", ".ods", ".xlsb")
ENDINGS = (
    *(".csv", ".tsv", ".tab", ".txt", ".gz", ".zip", ".xlsx", ".xlsm", ".xls", ".parquet", ".pq"),
    *_INCIDENTAL,
)
_DATABASE = re.compile(r"(sqlite|postgres(ql)?|mysql|mariadb|mssql|oracle|\w+\+\w+)://")
_URL = re.compile(r"[A-Za-z][\w+]+://")
_PASSWORD = re.compile(r"://[^:/]*:(.*)@")

Fetch = Callable[[], bytes]


class SourceError(PrevisaError, ConnectionError):
    """A database or store that did not answer. Trying again may help."""


def is_database(source: str, query: str | None) -> bool:
    if _DATABASE.match(source) or not (query and _URL.match(source)):
        return bool(_DATABASE.match(source))
    from fsspec import available_protocols

    return source.partition("://")[0] not in available_protocols()


def open_source(source: str, settings: InputSettings) -> Iterator[list[Grid]]:
    """For each file of the source, its grids: one, or one a sheet."""
    if is_database(source, settings.query):
        yield [_query(source, settings.query)]
        return
    files = dict(_remote_files(source) if _URL.match(source) else _local_files(source))
    yield from _open_files(PurePosixPath(redact(source).partition("?")[0]).name, files, settings.encoding)


def _open_files(
    whole: str, files: dict[str, Fetch], encoding: str | None, archived: bool = False
) -> Iterator[list[Grid]]:
    """An archive is read as a folder."""
    if parts := dataset_parts(list(files)):
        yield [join_parts(whole, (read_grids(name, files[name](), None)[0] for name in parts))]
        return
    for name, fetch in files.items():
        shown = f"{whole} ({name})" if archived else name
        data = gunzip(shown, fetch())
        if archive := open_archive(shown, data):
            if archived:
                raise DataError(f"{shown} is an archive inside an archive. Unpack the outer one.")
            members = {
                member: partial(archive.read, member) for member in _sales_files(name, archive.namelist())
            }
            yield from _open_files(name, dict(members), encoding, archived=True)
            continue
        incidental = len(files) > 1 and name.lower().endswith(_INCIDENTAL)
        grids = [replace(grid, incidental=incidental) for grid in read_grids(shown, data, encoding)]
        del data  # as large as the file, and the caller works while this waits
        yield grids


def _local_files(source: str) -> Iterator[tuple[str, Fetch]]:
    root = Path(source).expanduser()
    if not root.exists():
        raise SettingsError(f"There is no file {redact(source)}.")
    if root.is_dir():
        with _opening(root):
            names = _sales_files(source, [path.relative_to(root).as_posix() for path in _walk(root)])
        files = {name: root / name for name in names}
    else:
        files = {root.name: root}
    for name, path in files.items():
        with _opening(path):
            limits.check_limit(name, path.stat().st_size, limits.FILE_BYTES, "bytes")
        yield name, partial(_read, path)


def _walk(folder: Path) -> Iterator[Path]:
    for path in folder.iterdir():
        if not path.is_dir():
            yield path
        elif not path.is_symlink() and not (path / "workspace.json").exists():
            yield from _walk(path)


def _read(path: Path) -> bytes:
    with _opening(path):
        return path.read_bytes()


@contextmanager
def _opening(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SettingsError(f"Cannot read {path}: {error.strerror}.") from None


def _sales_files(folder: str, names: list[str]) -> list[str]:
    """In the order of their names, 9 before 10; without hidden files, Excel's locks and read-me files."""
    kept = [
        name
        for name in names
        if name.lower().endswith(ENDINGS)
        and not any(part.lower().startswith((".", "~$", "_", "readme")) for part in PurePosixPath(name).parts)
    ]
    if not kept:
        raise DataError(f"{folder} holds no CSV, TSV, TXT, JSON, workbook or Parquet file.")
    return sorted(kept, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))


def _remote_files(url: str) -> Iterator[tuple[str, Fetch]]:
    from fsspec.core import url_to_fs

    shown = redact(url).partition("?")[0]

    def fetch(path: str) -> bytes:
        with _reaching(url, shown):
            return store.cat_file(path)

    with _reaching(url, shown):
        store, root = url_to_fs(url, skip_instance_cache=True)
        details = {"type": "file", **store.info(root)}
        if details["type"] == "directory":
            found = {
                path[len(root) :].lstrip("/"): info for path, info in store.find(root, detail=True).items()
            }
            names = _sales_files(shown, list(found))
            files = [(f"{shown.rstrip('/')}/{name}", found[name]["name"], found[name]) for name in names]
        else:
            files = [(shown, root, details)]
    for name, path, info in files:
        limits.check_limit(name, info.get("size") or 0, limits.FILE_BYTES, "bytes")
        yield name, partial(fetch, path)


def _query(url: str, query: str | None) -> Grid:
    import sqlalchemy

    name = redact(url).partition("?")[0]
    if not query:
        raise SettingsError(f'{name} is a database. Say what to read: --query "SELECT ... FROM ...".')
    with _reaching(url, name):
        address = sqlalchemy.make_url(re.sub(r"^postgres(ql)?://", "postgresql+psycopg://", url))
        if address.get_backend_name() == "sqlite" and not Path(address.database or "").is_file():
            raise FileNotFoundError  # connecting would create it
        if "@" in (address.host or ""):
            raise SettingsError(f"{name}: write an @ in the password as %40.")
        try:
            engine = sqlalchemy.create_engine(address, poolclass=sqlalchemy.NullPool)
        except sqlalchemy.exc.NoSuchModuleError as error:
            raise ImportError(error) from None
        # Never committed. Without parameters, the driver leaves a % or a : in the query alone.
        with engine.connect().execution_options(stream_results=True, no_parameters=True) as connection:
            try:
                if address.get_backend_name() == "sqlite":  # where DROP would commit itself
                    connection.exec_driver_sql("PRAGMA query_only = ON")
                result = connection.exec_driver_sql(query)
                return grid_of_values(name, result, list(result.keys()))
            except (sqlalchemy.exc.DBAPIError, sqlalchemy.exc.ResourceClosedError) as error:
                if getattr(error, "connection_invalidated", False):
                    raise
                raise SettingsError(f"The --query failed on {name}: {_reason(error, url)}") from None


@contextmanager
def _reaching(url: str, name: str) -> Iterator[None]:
    """Rewords the errors of drivers, which have no common type and may quote the password."""
    try:
        yield
    except PrevisaError:
        raise
    except FileNotFoundError:
        raise SettingsError(f"There is no file {name}.") from None
    except ImportError as error:
        hint = "Previsa's extras [postgres] and [s3] hold the usual ones."
        raise SettingsError(f"{name} needs a driver that is not installed ({error}). {hint}") from None
    except ValueError as error:
        raise SettingsError(f"Cannot read {name}: {_reason(error, url)}") from None
    except Exception as error:
        raise SourceError(f"Cannot read {name}: {_reason(error, url)}") from None


def _reason(error: Exception, url: str) -> str:
    text = redact(str(getattr(error, "orig", error))).strip() or type(error).__name__
    password = _PASSWORD.search(url)
    for secret in (password[1], unquote(password[1])) if password and password[1] else ():
        text = text.replace(secret, "***")
    return text.splitlines()[0]
