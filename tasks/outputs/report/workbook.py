"""The planner's workbook. Its changed cells come back as overrides."""

from pathlib import Path

import numpy as np
import pandas as pd
from xlsxwriter import Workbook
from xlsxwriter.utility import xl_col_to_name
from xlsxwriter.worksheet import Worksheet

from previsa.tasks.outputs.report.catalogue import ORDER_AMOUNTS, described_series, standing_alarms
from previsa.tasks.outputs.report.wording import end_name
from previsa.tasks.outputs.spreadsheet import DAY_FORMAT, NUMBER_ALIGNMENT, add_table, new_workbook
from previsa.tasks.storage.runs import Run

FORECASTS_SHEET, PUBLISHED_SHEET = "Forecasts", "Published"
_PLAN_COLUMNS = ["reason", "phase_out", "successor"]
_HELP = {
    "Change a forecast": "Type over it on Forecasts, and say why in the row's reason. It turns yellow.",
    "Take a change back": "Empty the cell, and the statistical forecast returns. Earlier changes are bold.",
    "End a product": "Put the first day with no sales in phase_out, and any replacement in successor.",
    "Hand it back": "Save as .xlsx, then: previsa run --overrides FILE.xlsx",
    "What counts": "Only the cells that you changed on Forecasts; earlier changes to other cells stay.",
    "Handing back twice": "The same file, handed back again, replaces its earlier changes to the same cells.",
    "What to keep": "The header and the hidden sheet Published. Sort, filter and delete rows freely.",
    "Stock": "What to have available for each period, at each series' service level.",
    "Alarms": "Forecasts that kept missing on one side: this run's first, then by units at stake.",
    "Orders": "What to order now, for the items with a lead time. It is empty until a run is given --items.",
}


def write_workbook(run: Run, target: Path) -> None:
    series, attributes = described_series(run)
    labels = series[["unique_id", *(name for name in attributes if name.lower() not in _PLAN_COLUMNS)]]
    forecasts = run.table("forecasts")
    plan = _wide(labels, forecasts, "forecast").merge(_standing_ends(run), "left", "unique_id")
    with new_workbook(target) as book:
        book.set_properties({"title": f"Forecasts of run {run.id}", "author": "Previsa"})
        sheet = _add_wide(book, FORECASTS_SHEET, plan, run)
        _add_wide(book, "Stock", _wide(labels, run.table("decisions"), "quantity"), run)
        _add_alarms(book, run)
        _add_orders(book, run)
        _add_help(book, run)
        add_table(book, PUBLISHED_SHEET, plan).hide()
        _mark_changes(book, sheet, plan, forecasts[forecasts["reason"] != ""])


def _wide(labels: pd.DataFrame, table: pd.DataFrame, column: str) -> pd.DataFrame:
    return labels.join(table.pivot(index="unique_id", columns="ds", values=column), on="unique_id")


def _standing_ends(run: Run) -> pd.DataFrame:
    overrides = run.table("overrides")
    return overrides[overrides["ds"].isna()].assign(reason="")[["unique_id", *_PLAN_COLUMNS]]


def _periods(table: pd.DataFrame) -> list[pd.Timestamp]:
    return [name for name in table if isinstance(name, pd.Timestamp)]


def _units_format(values: pd.DataFrame) -> str:
    """Decimals show only on small numbers, and more of them if all are tiny."""
    numbers = np.nan_to_num(values.to_numpy(float))
    if (numbers == np.round(numbers)).all():
        return "#,##0"
    return "General" if numbers.max() < 0.1 else "[>=100]#,##0;[=0]0;#,##0.00"


def _add_wide(book: Workbook, name: str, table: pd.DataFrame, run: Run) -> Worksheet:
    periods = _periods(table)
    return add_table(
        book,
        name,
        table,
        number_formats=dict.fromkeys(periods, _units_format(table[periods])),
        header_date_format="mmm yyyy" if run.frequency.months else DAY_FORMAT,
    )


def _mark_changes(book: Workbook, sheet: Worksheet, plan: pd.DataFrame, touched: pd.DataFrame) -> None:
    periods = _periods(plan)
    first, last = plan.columns.get_loc(periods[0]), plan.columns.get_loc(periods[-1])
    earlier = book.add_format(
        NUMBER_ALIGNMENT | {"bold": True, "font_color": "#1554C0", "num_format": _units_format(plan[periods])}
    )
    rows = pd.Index(plan["unique_id"]).get_indexer(touched["unique_id"]) + 1
    columns = pd.DatetimeIndex(periods).get_indexer(touched["ds"]) + first
    for row, column, value in zip(rows, columns, touched["forecast"], strict=True):
        sheet.write_number(row, column, value, earlier)
    sheet.set_column(last + 1, last + 1, 32, book.add_format({"num_format": "@"}))
    cells, letter = (1, first, len(plan), last), xl_col_to_name(first)
    # Looked up by id, so that the marks follow a sort. MATCH would take * and ? in an id for wildcards.
    name = 'SUBSTITUTE(SUBSTITUTE(SUBSTITUTE($A2,"~","~~"),"*","~*"),"?","~?")'
    published = f"INDEX({PUBLISHED_SHEET}!{letter}:{letter},MATCH({name},{PUBLISHED_SHEET}!$A:$A,0))"
    changed = book.add_format({"bg_color": "#FFF2B3", "italic": True})
    sheet.conditional_format(
        *cells, {"type": "formula", "criteria": f"={letter}2<>{published}", "format": changed}
    )
    sheet.data_validation(
        *cells,
        {
            "validate": "decimal",
            "criteria": ">=",
            "value": 0,
            "error_message": "A forecast is a number, 0 or more.",
        },
    )


def _add_alarms(book: Workbook, run: Run) -> None:
    alarms = standing_alarms(run).rename(columns={"ds": "raised"})
    alarms["new"] = alarms["is_new"].map({True: "yes", False: "no"})
    alarms["sold"] = alarms["direction"].map({"under": "more than forecast", "over": "less than forecast"})
    columns = [
        "unique_id",
        "level",
        "new",
        "sold",
        "units_at_stake",
        "bias_share",
        "since",
        "raised",
        "signals",
    ]
    formats = {"units_at_stake": _units_format(alarms[["units_at_stake"]]), "bias_share": "+0%;-0%;0%"}
    add_table(book, "Alarms", alarms[columns], number_formats=formats)


def _add_orders(book: Workbook, run: Run) -> None:
    orders = run.table("orders").sort_values("order_now", ascending=False, kind="stable")
    formats = dict.fromkeys(ORDER_AMOUNTS, _units_format(orders[ORDER_AMOUNTS])) | {"service_level": "0.0%"}
    columns = ["unique_id", *ORDER_AMOUNTS, "service_level", "lead_time", "review_period"]
    add_table(book, "Orders", orders[columns], number_formats=formats)


def _add_help(book: Workbook, run: Run) -> None:
    sheet = book.add_worksheet("Read me")
    sheet.hide_gridlines(2)
    sheet.set_column(0, 0, 22, book.add_format({"bold": True, "valign": "top"}))
    sheet.set_column(1, 1, 110, book.add_format({"text_wrap": True, "valign": "top"}))
    made = {"Run": f"{run.id}, on sales to {end_name(run.origin, run.frequency)}"}
    for row, texts in enumerate((made | _HELP).items()):
        sheet.write_row(row, 0, texts)
