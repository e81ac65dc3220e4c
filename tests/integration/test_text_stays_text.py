"""Names that look like HTML, Markdown or a formula, through the real pipeline and back in."""

import io

import numpy as np
import pandas as pd
from markdown_it import MarkdownIt
from openpyxl import load_workbook
from prefect.artifacts import Artifact
from support.runs import AWKWARD_NAMES
from support.sales import seasonal_sales

from previsa.escaping import unescape_formula


def test_names_survive_every_way_out_and_back_in(prefect_api, previsa_cli, monkeypatch):
    sales = seasonal_sales(len(AWKWARD_NAMES), 26).assign(unique_id=np.repeat(AWKWARD_NAMES, 26))
    sales.loc[sales["ds"] == sales["ds"].max(), "y"] *= 2.5
    sales.to_parquet("sales.parquet")
    monkeypatch.setenv("PREVISA_PROJECT", "names")
    cheap = ["--models", "SeasonalNaive", "--horizon", 2, "--jobs", 1, "--accept-total"]
    status, _, err = previsa_cli("replay", "sales.parquet", "--last", 1, *cheap)
    assert status == 0, err

    tokens = MarkdownIt().enable("table").parse(Artifact.get("names-alarms").data)
    cells = [token.children for token in tokens if token.type == "inline"]
    assert {part.type for cell in cells for part in cell} == {"text"}
    assert {cell[0].content for cell in cells} >= set(AWKWARD_NAMES)

    for target in ("out.csv", "out.xlsx", "out.parquet"):
        assert previsa_cli("export", "sales", "-o", target)[0] == 0
        status, out, err = previsa_cli("preview", target)
        assert status == 0, err
        names = pd.read_csv(io.StringIO(out), dtype=str)["unique_id"].map(unescape_formula)
        assert set(names) == set(AWKWARD_NAMES), target

    assert previsa_cli("export", "workbook", "-o", "plan.xlsx")[0] == 0
    book = load_workbook("plan.xlsx")
    for row in book["Forecasts"].iter_rows(min_row=2):
        row[2].value = 777
    book.save("plan.xlsx")
    status, _, err = previsa_cli("run", "--overrides", "plan.xlsx", *cheap)
    assert status == 0, err
    overrides = pd.read_parquet("previsa-data/current/overrides.parquet")
    assert overrides[["unique_id", "forecast"]].to_numpy().tolist() == [
        [name, 777] for name in sorted(AWKWARD_NAMES)
    ]
