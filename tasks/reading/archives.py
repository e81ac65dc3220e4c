"""Gzip and ZIP. What they hold is measured before it is unpacked, so that a refusal costs no memory."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

import pyarrow as pa

from previsa.errors import DataError
from previsa.tasks.reading import limits

ZIP, GZIP = b"PK\x03\x04", b"\x1f\x8b"
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
# XML parsers raise kinds of SyntaxError; a password on a ZIP, and JSON nested without end, a RuntimeError.
_DAMAGE = (OSError, EOFError, zlib.error, zipfile.BadZipFile, SyntaxError, pa.ArrowException, KeyError)


@contextmanager
def refusing_damage(name: str) -> Iterator[None]:
    try:
        yield
    except DataError:
        raise
    except (*_DAMAGE, ValueError, RuntimeError) as error:
        raise DataError(f"{name} is cut off or damaged ({error}). Export it again.") from None


def check_unpacked(name: str, size: int) -> None:
    limits.check_limit(name, size, limits.UNPACKED_BYTES, "bytes when unpacked")


def unpacked_size(name: str, data: bytes) -> int:
    size = len(data)
    if data.startswith(GZIP):
        with gzip.open(io.BytesIO(data)) as stream:
            while stream.read(1 << 24):
                check_unpacked(name, stream.tell())
            size = stream.tell()
    elif data.startswith(ZIP):
        size = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist())
    check_unpacked(name, size)
    return size


def gunzip(name: str, data: bytes) -> bytes:
    """Any other file stays as it is."""
    with refusing_damage(name):
        if data.startswith(GZIP):
            unpacked_size(name, data)
            data = gzip.decompress(data)
        if data.startswith(ZIP):
            unpacked_size(name, data)
    return data


def open_archive(name: str, data: bytes) -> zipfile.ZipFile | None:
    """None unless it is a ZIP of files. Workbooks are ZIPs too."""
    if not data.startswith(ZIP):
        return None
    with refusing_damage(name):
        archive = zipfile.ZipFile(io.BytesIO(data))
        if _WORKBOOK_PARTS.intersection(archive.namelist()):
            return None
        if any(member.flag_bits & 1 for member in archive.infolist()):
            raise DataError(f"{name} has a password. Export it without one.")
        # Its members may be packed themselves.
        check_unpacked(name, sum(unpacked_size(name, archive.read(member)) for member in archive.infolist()))
    return archive
