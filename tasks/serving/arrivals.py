"""The steps of an unattended run that bring sales in. A refusal is returned, so that the rest goes on."""

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from previsa.console import log
from previsa.errors import DataError, PrevisaError, SettingsError
from previsa.redaction import redact
from previsa.settings import Settings
from previsa.tasks.execution.retries import is_transient
from previsa.tasks.ledger import update_ledger
from previsa.tasks.read import load_sources
from previsa.tasks.reading import Load
from previsa.tasks.serving import inbox
from previsa.tasks.storage.ledger import read_ledger
from previsa.tasks.storage.workspace import Workspace
from previsa.tasks.validate import validate
from previsa.tasks.validation.drivers import is_driver_file

_ATTEMPTS = 3


def load_inbox(workspace: Workspace, settings: Settings) -> list[str]:
    """Stores and archives the files that have arrived. Returns the reasons for those it quarantined."""
    inbox.take(_arrived(workspace, settings), workspace, settings.inbox_marker)
    refusals: list[str] = []
    read: dict[Path, list[Load]] = {}
    ledger = read_ledger(workspace.ledger)
    for path in inbox.taken(workspace):
        with _quarantining(path, workspace, refusals):
            if inbox.count_attempt(path) > _ATTEMPTS:
                raise DataError(f"{path.name}: {_ATTEMPTS} runs ended while reading it. Is it too large?")
            # A driver file stands here without loads.
            is_drivers = is_driver_file(path, ledger, settings)
            read[path] = [] if is_drivers else load_sources([str(path)], ledger, settings)
            inbox.forget_attempts(path)
    # Together first: each store's file, taken alone, could look like a partial month.
    while len(read) > 1:
        try:
            _store_files(read, workspace, settings)
            return refusals
        except Exception as error:
            if not _is_the_files_fault(error):
                raise
            named = [path for path in read if re.match(rf"{re.escape(path.name)}[,: ]", str(error))]
            if len(named) != 1:
                log.info("The files were not accepted together, so each is checked alone")
                break
            refusals.append(_quarantine(named[0], error, workspace))
            del read[named[0]]
    for path, loads in sorted(read.items(), key=lambda item: not item[1]):  # sales first
        with _quarantining(path, workspace, refusals):
            _store_files({path: loads}, workspace, settings)
    return refusals


def pull_sources(workspace: Workspace, settings: Settings) -> list[str]:
    """Stores what is new in the `pull` sources and the driver files. Returns the reasons for refusals."""
    refusals = _pull(settings.pull, [], workspace, settings) if settings.pull else []
    if settings.driver_file and any(workspace.ledger.iterdir()):
        refusals += _pull([], settings.driver_file, workspace, settings)
    return refusals


def _pull(
    sources: list[str], driver_files: list[Path], workspace: Workspace, settings: Settings
) -> list[str]:
    with _with_a_run_pending(workspace):
        try:
            ledger = read_ledger(workspace.ledger)
            loads = load_sources(sources, ledger, settings)
            update_ledger(validate(loads, ledger, settings, driver_files), workspace)
        except (DataError, SettingsError) as error:
            return [str(error)]
    return []


def _arrived(workspace: Workspace, settings: Settings) -> list[Path]:
    """Oldest first, so that a correction is stored after what it corrects."""
    marker = settings.inbox_marker
    if not (before := inbox.look(workspace, marker)):
        return []
    time.sleep(settings.settle_seconds)
    still = [path for path, stamp in inbox.look(workspace, marker).items() if before.get(path) == stamp]
    writing = {path: inbox.is_being_written(path) for path in still}
    if not marker and (unsure := [path.name for path in still if writing[path] is None]):
        log.warning(
            "Cannot tell whether the upload of %s has ended or only stalled: it is another user's, or not on "
            "a local Linux disk. Upload under a name that ends in .part and rename, or set inbox_marker.",
            unsure[0],
        )
    finished = [path for path in still if not writing[path]]
    return sorted(finished, key=lambda path: (before[path].modified_ns, path))


def _store_files(read: dict[Path, list[Load]], workspace: Workspace, settings: Settings) -> None:
    loads = [load for loads in read.values() for load in loads]
    driver_files = [path for path in read if not read[path]]
    draft = validate(loads, read_ledger(workspace.ledger), settings, driver_files)
    with _with_a_run_pending(workspace):
        update_ledger(draft, workspace)
    for path in read:
        inbox.archive(path, workspace)


@contextmanager
def _with_a_run_pending(workspace: Workspace) -> Iterator[None]:
    """Notes the run as pending before the ledger changes, and takes it back if the ledger did not."""
    pending, before = workspace.is_pending("run"), set(workspace.ledger.iterdir())
    workspace.mark_pending("run")
    yield
    if not pending and set(workspace.ledger.iterdir()) == before:
        workspace.clear_pending("run")


@contextmanager
def _quarantining(path: Path, workspace: Workspace, refusals: list[str]) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not _is_the_files_fault(error):
            inbox.forget_attempts(path)
            raise
        refusals.append(_quarantine(path, error, workspace))


def _quarantine(path: Path, error: Exception, workspace: Workspace) -> str:
    reason = redact(str(error) if isinstance(error, PrevisaError) else f"{path.name}: {error!r}")
    folder = inbox.quarantine(path, reason, workspace)
    log.warning("%s was refused, and is now in %s with the reason.", path.name, folder)
    return reason


def _is_the_files_fault(error: Exception) -> bool:
    """Even a file that meets a bug of ours must not hold up those behind it."""
    return not (isinstance(error, OSError) or is_transient(error))
