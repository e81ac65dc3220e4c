"""The workbook's sheets that are lists to read: alarms, orders and silent series."""

from previsa.tasks.outputs.report.catalogue import (
    ORDER_AMOUNTS,
    listed_orders,
    silent_series,
    standing_alarms,
)
from previsa.tasks.outputs.report.excerpt import Excerpt
from previsa.tasks.outputs.report.groups import Groups
from previsa.tasks.outputs.spreadsheet import Book, add_table, units_format


def add_alarms(book: Book, groups: Groups) -> None:
    alarms = standing_alarms(groups.excerpt, groups.table["unique_id"]).rename(columns={"ds": "raised"})
    alarms["new"] = alarms["is_new"].map({True: "yes", False: "no"})
    alarms["sold"] = alarms["direction"].map({"under": "more than forecast", "over": "less than forecast"})
    stakes = ["units_at_stake", "value_at_stake"] if groups.excerpt.has_values else ["units_at_stake"]
    columns = ["unique_id", "level", "new", "sold", *stakes, "bias_share", "since", "raised", "signals"]
    formats = {name: units_format(alarms[[name]]) for name in stakes} | {"bias_share": "+0%;-0%;0%"}
    add_table(book, "Alarms", alarms[columns], number_formats=formats)


def add_orders(book: Book, excerpt: Excerpt) -> None:
    orders = listed_orders(excerpt)
    orders = orders.assign(is_flagged=orders["flag"] != "")
    orders = orders.sort_values(["is_flagged", "order_now"], ascending=False, kind="stable")
    formats = dict.fromkeys(ORDER_AMOUNTS, units_format(orders[ORDER_AMOUNTS]))
    formats |= dict.fromkeys(["service_level", "fill_rate"], "0.0%")
    formats |= {"runs_out": "mmm yyyy"} if excerpt.run.frequency.months else {}
    columns = ["unique_id", "order_now", "flag", "arrives_on", "runs_out", "fill_rate", *ORDER_AMOUNTS[1:]]
    columns += ["service_level", "lead_time", "review_period", "explanation"]
    add_table(book, "Orders", orders[columns], number_formats=formats)


def add_silent(book: Book, excerpt: Excerpt) -> None:
    silent = silent_series(excerpt)
    silent = silent[silent["unique_id"].isin(excerpt.series["unique_id"])]
    if len(silent):
        formats = {"sold_last_year": units_format(silent[["sold_last_year"]])}
        add_table(book, "Silent", silent, number_formats=formats)
