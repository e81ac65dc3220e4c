"""Writes that appear whole or not at all, even across a power cut."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4


@contextmanager
def staged(target: Path) -> Iterator[Path]:
    """Yields a hidden path beside `target`. The file, link or folder made there then takes its place."""
    draft = target.with_name(f".draft-{uuid4().hex}{target.suffix}")
    try:
        yield draft
        if not draft.is_symlink():
            for path in [*draft.rglob("*"), draft]:
                _flush(path)
        draft.replace(target)
        _flush(target.parent)
    finally:
        if draft.is_dir() and not draft.is_symlink():
            shutil.rmtree(draft)
        draft.unlink(missing_ok=True)


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
