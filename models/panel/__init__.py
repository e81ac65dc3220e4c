"""Sales as one matrix, the calendar that it runs on, and the origins that it is forecast from."""

from previsa.models.panel.panel import Driver, Panel

__all__ = ["Driver", "Panel"]
