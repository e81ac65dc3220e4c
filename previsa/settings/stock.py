from pydantic import Field

from previsa.settings.section import Section


class StockSettings(Section):
    """Stock decisions and planners' input"""

    service_level: float = Field(
        default=0.9, gt=0, lt=1, description="Chance that the stock for a period covers its demand."
    )
