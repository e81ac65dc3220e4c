"""Writes that appear whole or not at all, even across a power cut."""

import json
import os
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from uuid import uuid4

_DRAFT = ".draft-"


@contextmanager
def staged(target: Path) -> Iterator[Path]:
    """Yields a hidden path beside `target`. The file, link or folder made there then takes its place."""
    draft = _draft_of(target)
    try:
        yield draft
        if not draft.is_symlink():
            for path in [*draft.rglob("*"), draft]:
                _flush(path)
        draft.replace(target)
        _flush(target.parent)
    finally:
        _delete(draft)


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """A folder that is deleted afterwards, or by `sweep_drafts` if the process dies."""
    folder = _draft_of(parent / "scratch")
    folder.mkdir()
    try:
        yield folder
    finally:
        _delete(folder)


def scratch_folder_of(owner: object, parent: Path | None) -> Path:
    """The same, for as long as `owner` lives. Without a `parent` it is among the system's temporary files."""
    if parent:
        parent.mkdir(exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix=_DRAFT, dir=parent)).absolute()
    weakref.finalize(owner, _delete, folder)
    return folder


def link_or_copy(source: Path, target: Path) -> None:
    """For files that are never rewritten. A hard link takes no space, and outlives its source."""
    target.parent.mkdir(exist_ok=True)
    try:
        os.link(source, target)
    except OSError:  # another disk, or one without links; any other fault stops the copy too
        shutil.copyfile(source, target)


def write_json(target: Path, value: Any) -> None:
    with staged(target) as draft:
        draft.write_text(json.dumps(value, indent=2) + "\n", encoding="utf-8")


def discard(path: Path) -> None:
    """Deletes a folder so that no reader finds a part of it."""
    if os.path.lexists(path):
        _delete(path.rename(_draft_of(path)))


def sweep_drafts(folder: Path) -> None:
    """Deletes what killed writers left in `folder`. No writer may be at work there."""
    for draft in folder.glob(f"{_DRAFT}*"):
        _delete(draft)


def _draft_of(target: Path) -> Path:
    return target.with_name(f"{_DRAFT}{uuid4().hex}{target.suffix}")


def _delete(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
