"""Items and overrides through whole runs: a plan, the sales that follow it, and the planner's workbook."""

import json
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from support.sales import seasonal_sales

from previsa.tasks.outputs.report.workbook import write_workbook
from previsa.tasks.storage.workspace import Workspace

JANUARY, FEBRUARY, MARCH, APRIL = pd.date_range("2023-01-01", periods=4, freq="MS")
FLAGS = ("--horizon", 3, "--preset", "fast", "--jobs", 1)


def test_what_planners_know_from_plan_to_proof(prefect_api, previsa_cli):
    def run(*arguments):
        status, _, err = previsa_cli("run", *arguments, *FLAGS)
        assert status == 0, err
        return Workspace.open(Path("previsa-data")).run()

    # S000 and S003 triple, but only S000 was foreseen. S001's planner is wrong. NEW replaces S002.
    sales = seasonal_sales(8, 38)
    later = sales["ds"] >= JANUARY
    sales.loc[later & sales["unique_id"].isin(["S000", "S003"]), "y"] *= 3
    sales.loc[later & (sales["unique_id"] == "S002"), "unique_id"] = "NEW"
    sales[~later].to_csv("history.csv", index=False)
    sales[later].to_csv("later.csv", index=False)
    planned = sales[later & sales["unique_id"].isin(["S000", "S001"])]
    planned = planned.assign(forecast=planned["y"] * planned["unique_id"].map({"S000": 1, "S001": 5}))
    ending = pd.DataFrame([{"unique_id": "S002", "phase_out": JANUARY, "successor": "NEW"}])
    pd.concat([planned.drop(columns="y"), ending]).to_csv("plan.csv", index=False)
    Path("items.csv").write_text("sku;lead time;on hand;pack size\nNEW;1;0;50\nS004;0,5;99999;\nS999;1;;\n")
    Path("due.csv").write_text("sku,ds,quantity\nNEW,2023-02-01,30\n")

    files = ("--overrides", "plan.csv", "--items", "items.csv", "--receipts", "due.csv")
    first = run("history.csv", *files, "--service-level", 0.95)
    orders = first.table("orders").set_index("unique_id")
    assert orders["order_now"].to_dict() == {"NEW": -(-orders.loc["NEW", "need"] // 50) * 50, "S004": 0}
    # February's demand is covered, less what is due for it; January's is lost.
    february = first.table("decisions").set_index(["unique_id", "ds"]).loc[("NEW", FEBRUARY), "quantity"]
    assert orders.loc["NEW", "need"] == pytest.approx(february - 30, rel=0.1)
    assert set(first.table("decisions")["service_level"]) == {0.95}
    assert any('"S999"' in warning for warning in first.manifest["warnings"])

    stored = sorted(Path("previsa-data/ledger").rglob("*"))
    Path("bad.csv").write_text("unique_id,ds,forecast\nS000,2023-03,plenty\n")
    status, _, err = previsa_cli("run", "later.csv", "--overrides", "bad.csv", *FLAGS)
    assert status == 3 and 'line 2: "plenty"' in err
    assert sorted(Path("previsa-data/ledger").rglob("*")) == stored

    second = run("later.csv")
    assert set(second.table("alarms").query("level == 'series'")["unique_id"]) == {"S003"}
    forecasts = second.table("forecasts").set_index(["unique_id", "ds"])["forecast"]
    assert (forecasts["S002"] == 0).all()
    assert forecasts["NEW"].mean() == pytest.approx(sales.query("unique_id == 'S002'")["y"].mean(), rel=0.4)
    added = second.table("value_added").set_index(["scope", "stage"])
    wrong = planned.query("unique_id == 'S001'")
    assert added.loc[("overridden", "final"), "absolute_error"] == (wrong["forecast"] - wrong["y"]).sum()

    planned.drop(columns="y").to_csv("firm.csv", index=False)
    wape = json.loads(previsa_cli("compare", "--against", "firm.csv", "--json", "--statistical")[1])["wape"]
    assert wape["previsa"] == wape["firm"] != wape["previsa_statistical"]

    write_workbook(second, Path("planner.xlsx"))
    book = openpyxl.load_workbook("planner.xlsx")
    header, *rows = book["Forecasts"].rows
    cells = {(row[0].value, top.value): cell for row in rows for top, cell in zip(header, row, strict=True)}
    cells["S005", APRIL].value, cells["S005", "reason"].value = 1234, "trade fair"
    cells["S006", "phase_out"].value, cells["S006", "successor"].value = MARCH, "S007"
    book.save("planner.xlsx")

    third = run("--overrides", "planner.xlsx")
    assert third.table("overrides")["unique_id"].tolist() == ["S002", "S005", "S006"]
    final = third.table("forecasts").set_index(["unique_id", "ds"])
    assert final.loc[("S005", APRIL), ["forecast", "reason"]].tolist() == [1234, "trade fair"]
    assert final.loc["S007", "forecast"].sum() == pytest.approx(forecasts[["S006", "S007"]].sum(), rel=0.15)
    contested = third.table("leaderboard").query("reason.str.contains('history|new series')")
    assert set(contested["unique_id"]) == {"S007"}
    assert third.table("alarms").equals(second.table("alarms"))
