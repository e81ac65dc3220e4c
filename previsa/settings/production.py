from pathlib import Path

from pydantic import Field

from previsa.settings.section import Section


class ProductionSettings(Section):
    """Storage and operation"""

    workspace: Path = Field(
        default=Path("previsa-data"), description="Folder that holds the ledger, the runs and the logs."
    )
