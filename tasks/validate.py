"""The step that refuses bad loads before anything of them is stored."""

from previsa.settings import Settings
from previsa.tasks.execution.step import step
from previsa.tasks.reading import Load
from previsa.tasks.storage.ledger import Ledger
from previsa.tasks.storage.ledger.posting import Draft
from previsa.tasks.validation import validate_loads


@step("Validate")
def validate(loads: list[Load], ledger: Ledger, settings: Settings) -> Draft:
    return validate_loads(loads, ledger, settings)
