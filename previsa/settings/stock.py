from pathlib import Path

from pydantic import Field

from previsa.settings.section import Section


class StockSettings(Section):
    """Stock decisions and planners' input"""

    service_level: float = Field(
        default=0.9, gt=0, lt=1, description="Chance that the stock for a period covers its demand."
    )
    items: Path | None = Field(default=None, description="File of lead times, costs and stock, by item.")
    receipts: Path | None = Field(
        default=None, description="File of open orders: the item, ds (when it is on the shelf) and quantity."
    )
    overrides: Path | None = Field(
        default=None, description="File of planners' forecasts, phase-outs and successors, or their workbook."
    )
    cover: float = Field(
        default=1,
        ge=0,
        description="Periods of safety stock in the plain rule that our policy is set beside.",
    )
