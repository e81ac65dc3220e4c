"""The planner's workbook. Its changed cells come back as overrides."""

from pathlib import Path

import pandas as pd
from xlsxwriter.utility import xl_col_to_name
from xlsxwriter.worksheet import Worksheet

from previsa.console import counted
from previsa.tasks.outputs.report import workbook_lists
from previsa.tasks.outputs.report.excerpt import Excerpt
from previsa.tasks.outputs.report.groups import NAMING, Groups
from previsa.tasks.outputs.report.wording import end_name
from previsa.tasks.outputs.spreadsheet import (
    DAY_FORMAT,
    NUMBER_ALIGNMENT,
    Book,
    add_table,
    new_workbook,
    units_format,
)
from previsa.tasks.planning.override_file import (
    EDITED_SHEET,
    PUBLISHED_SHEET,
    PUBLISHED_TOTALS_SHEET,
    TOTALS_SHEET,
)
from previsa.tasks.storage.runs import Run

_PLAN_COLUMNS = ["reason", "phase_out", "successor"]
_HELP = {
    "Change a forecast": "Type over it on Forecasts, and say why in the row's reason. It turns yellow.",
    "Change a total": "Type a number over it on Totals, or a change with an apostrophe in front: '+10%. "
    "It is shared among the group's series, around those that have numbers of their own.",
    "Take a change back": "Empty the cell, and the statistical forecast returns. Earlier changes are bold.",
    "End a product": "Put the first day with no sales in phase_out, and any replacement in successor.",
    "Hand it back": "Save as .xlsx, then: previsa run --overrides FILE.xlsx",
    "What counts": "Only the cells that you changed on Forecasts and Totals; earlier changes to others stay.",
    "Handing back twice": "The same file, handed back again, replaces its earlier changes to the same cells.",
    "What to keep": "The headers and the hidden sheets. Sort, filter and delete rows freely.",
}
_SHEETS = {
    "Value": "The totals in money: each series' mean times its unit value. Series with none are left out.",
    "Stock": "What to have available for each period, at each series' service level.",
    "Alarms": "Forecasts that kept missing on one side: this run's first, then by what is at stake.",
    "Orders": "What to order now, and why; those with a flag first. runs_out is if nothing is ordered, and "
    "fill_rate is the share of demand that the order should serve. It is empty until a run is given --items.",
    "Projected stock": "The stock expected at the end of each period, with today's order and no later one.",
    "Silent": "Series that sold steadily and now nothing. If one was dropped, give it a phase_out.",
}


def write_workbook(run: Run, target: Path) -> None:
    excerpt = Excerpt(run)
    groups, names = (
        Groups.of(excerpt),
        [name for name in excerpt.attributes if name.lower() not in _PLAN_COLUMNS],
    )
    labels, totals = excerpt.series[["unique_id", *names]], groups.totals
    forecasts = excerpt.table("forecasts", ["ds", "forecast", "statistical"])
    overrides = run.table("overrides")
    ends = overrides[overrides["phase_out"].notna() | (overrides["successor"] != "")]
    ends = ends.assign(reason="")[["unique_id", *_PLAN_COLUMNS]]
    plan = _wide(labels, forecasts, "forecast").merge(ends, "left", "unique_id")
    group_labels = totals[["unique_id", *NAMING]].drop_duplicates()
    total_plan = _wide(group_labels, totals, "forecast").assign(reason="")
    projected = excerpt.table("projected_stock", ["ds", "stock"]).round({"stock": 2})
    with new_workbook(target) as book:
        book.set_properties({"title": f"Forecasts of run {run.id}", "author": "Previsa"})
        sheet = _add_wide(book, EDITED_SHEET, plan, run)
        _mark_changes(book, sheet, plan, forecasts.query("forecast != statistical"), PUBLISHED_SHEET)
        _allow_only_numbers(sheet, plan)
        if len(totals):
            sheet, touched = (
                _add_wide(book, TOTALS_SHEET, total_plan, run),
                overrides[["unique_id", "ds"]].dropna(),
            )
            _mark_changes(book, sheet, total_plan, totals.merge(touched), PUBLISHED_TOTALS_SHEET)
        if totals["value"].notna().any():
            _add_wide(book, "Value", _wide(group_labels, totals, "value"), run)
        _add_wide(
            book, "Stock", _wide(labels, excerpt.table("decisions", ["ds", "quantity"]), "quantity"), run
        )
        workbook_lists.add_alarms(book, groups)
        workbook_lists.add_orders(book, excerpt)
        if len(projected):
            counts = labels[labels["unique_id"].isin(projected["unique_id"])]
            _add_wide(book, "Projected stock", _wide(counts, projected, "stock"), run)
        workbook_lists.add_silent(book, excerpt)
        _add_help(book, groups)
        add_table(book, PUBLISHED_SHEET, plan).hide()
        if len(totals):
            add_table(book, PUBLISHED_TOTALS_SHEET, total_plan).hide()


def _wide(labels: pd.DataFrame, table: pd.DataFrame, column: str) -> pd.DataFrame:
    return labels.join(table.pivot(index="unique_id", columns="ds", values=column), on="unique_id")


def _periods(table: pd.DataFrame) -> list[pd.Timestamp]:
    return [name for name in table if isinstance(name, pd.Timestamp)]


def _numbers(plan: pd.DataFrame) -> tuple[int, int, int, int]:
    """The first row and column of the sheet's numbers, and the last."""
    periods = _periods(plan)
    return 1, plan.columns.get_loc(periods[0]), len(plan), plan.columns.get_loc(periods[-1])


def _add_wide(book: Book, name: str, table: pd.DataFrame, run: Run) -> Worksheet:
    periods = _periods(table)
    return add_table(
        book,
        name,
        table,
        number_formats=dict.fromkeys(periods, units_format(table[periods])),
        header_date_format="mmm yyyy" if run.frequency.months else DAY_FORMAT,
    )


def _mark_changes(
    book: Book, sheet: Worksheet, plan: pd.DataFrame, touched: pd.DataFrame, hidden_copy: str
) -> None:
    periods, cells = _periods(plan), _numbers(plan)
    _, first, _, last = cells
    earlier = book.add_format(
        NUMBER_ALIGNMENT | {"bold": True, "font_color": "#1554C0", "num_format": units_format(plan[periods])}
    )
    rows = pd.Index(plan["unique_id"]).get_indexer(touched["unique_id"])
    book.mark(sheet, rows, pd.DatetimeIndex(periods).get_indexer(touched["ds"]) + first, earlier)
    sheet.set_column(last + 1, last + 1, 32, book.add_format({"num_format": "@"}))
    letter = xl_col_to_name(first)
    # Looked up by id, so that the marks follow a sort. MATCH would take * and ? in an id for wildcards.
    name = 'SUBSTITUTE(SUBSTITUTE(SUBSTITUTE($A2,"~","~~"),"*","~*"),"?","~?")'
    published = f"INDEX('{hidden_copy}'!{letter}:{letter},MATCH({name},'{hidden_copy}'!$A:$A,0))"
    changed = book.add_format({"bg_color": "#FFF2B3", "italic": True})
    sheet.conditional_format(
        *cells, {"type": "formula", "criteria": f"={letter}2<>{published}", "format": changed}
    )


def _allow_only_numbers(sheet: Worksheet, plan: pd.DataFrame) -> None:
    rule = {"validate": "decimal", "criteria": ">=", "value": 0}
    sheet.data_validation(*_numbers(plan), rule | {"error_message": "A forecast is a number, 0 or more."})


def _add_help(book: Book, groups: Groups) -> None:
    run, left_out = groups.excerpt.run, _left_out(groups)
    texts = {"Run": f"{run.id}, on sales to {end_name(run.origin, run.frequency)}"} | left_out | _HELP
    if len(groups.totals):
        texts[TOTALS_SHEET] = (
            f"The sums of Forecasts, reconciled by {groups.totals['method'].iloc[0]}."
            if run.manifest["settings"]["groups"]
            else "The sum of the series' means. Each number on Forecasts is near its series' median, and "
            "sales are skewed, so adding those up gives another total, which can be far too low."
        )
    texts |= {name: text for name, text in _SHEETS.items() if book.get_worksheet_by_name(name)}
    sheet = book.add_worksheet("Read me")
    sheet.hide_gridlines(2)
    sheet.set_column(0, 0, 22, book.add_format({"bold": True, "valign": "top"}))
    sheet.set_column(1, 1, 110, book.add_format({"text_wrap": True, "valign": "top"}))
    for row, pair in enumerate(texts.items()):
        sheet.write_row(row, 0, pair)
    if left_out:
        sheet.activate()


def _left_out(groups: Groups) -> dict[str, str]:
    excerpt, texts = groups.excerpt, {}
    if excerpt.is_partial:
        texts["Not every series"] = (
            f"This workbook holds {len(excerpt.series):,} of the {len(excerpt.catalogue):,} series: the "
            "largest, and those that need a look. Its totals cover them all, but its orders do not: "
            "previsa export orders and previsa export forecasts give every row."
        )
    if groups.left_out:
        texts["Not every group"] = (
            f"Totals leaves out {counted(groups.left_out, 'group')}, the smallest of the finest levels. "
            "previsa export totals gives every row."
        )
    return texts
