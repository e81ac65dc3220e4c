"""The step that refuses bad loads before anything of them is stored."""

from collections.abc import Sequence
from pathlib import Path

from previsa.settings import Settings
from previsa.tasks.execution.step import step
from previsa.tasks.reading import Load
from previsa.tasks.storage.ledger import Ledger
from previsa.tasks.storage.ledger.posting import Draft
from previsa.tasks.validation.drivers import validate_with_drivers


@step("Validate")
def validate(
    loads: list[Load], ledger: Ledger, settings: Settings, driver_files: Sequence[Path] = ()
) -> Draft:
    return validate_with_drivers(loads, driver_files, ledger, settings)
