"""`previsa check`: tries all that a run needs, and changes nothing.

A check yields a line for what it found well, or a `Doubt`, and raises what would stop or spoil a run.
"""

import logging
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from previsa.console import log, reason_of
from previsa.errors import PrevisaError
from previsa.redaction import redact
from previsa.settings import Settings
from previsa.tasks.diagnosis import inputs, integrity, services
from previsa.tasks.diagnosis.doubt import Doubt
from previsa.tasks.execution.prefect_session import passing_home

Check = Callable[[Settings], Iterator[str]]


def check_everything(sources: Sequence[str], settings: Settings) -> None:
    """Goes on after a fault, and then ends with the exit status of the first."""
    checks: dict[str, Check] = {
        "settings": inputs.check_settings,
        "workspace": integrity.check_workspace,
        "sources": partial(inputs.check_sources, sources),
        "Prefect": services.check_prefect,
        "MLflow": services.check_mlflow,
        "SQL": services.check_sql,
        "Dask": services.check_dask,
    }
    log.setLevel(logging.WARNING)  # the steps' account of what they read would come between the lines
    with passing_home():
        faults = {name: fault for name, check in checks.items() if (fault := _try(name, check, settings))}
    if faults:
        summary = PrevisaError(f"To mend: {', '.join(faults)}. Nothing was changed.")
        summary.exit_status = getattr(next(iter(faults.values())), "exit_status", 1)
        raise summary


def _try(name: str, check: Check, settings: Settings) -> Exception | None:
    try:
        for line in check(settings):
            _show("warn" if isinstance(line, Doubt) else "ok", name, line)
    except Exception as error:  # the libraries pass on the errors of any database, store or HTTP client
        _show("FAIL", name, str(error) if isinstance(error, PrevisaError) else reason_of(error))
        return error
    return None


def _show(verdict: str, name: str, text: str) -> None:
    head = f"{verdict:<6}{name:<11}"
    print(head + redact(text).replace("\n", "\n" + " " * len(head)), flush=True)
