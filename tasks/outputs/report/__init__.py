"""What a planner reads: one self-contained page, and a workbook to edit and hand back."""

from previsa.tasks.outputs.report.page import write_page
from previsa.tasks.outputs.report.workbook import write_workbook
from previsa.tasks.storage.runs import Run

__all__ = ["write_report"]


def write_report(run: Run) -> None:
    """Writes report.html and planner.xlsx into the run's folder, from that folder alone."""
    write_page(run, run.path / "report.html")
    write_workbook(run, run.path / "planner.xlsx")
