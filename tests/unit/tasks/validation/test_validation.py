import tempfile

import pytest
from support.loading import monthly, read, refusal, warned

from previsa.errors import SettingsError

SALES = monthly(A=[100, 110, 105, 95], B=[10, 12, 11, 900]).assign(price=2.5, family="Tea")


def test_all_problems_of_a_file_are_refused_at_once():
    lines = [f"A,2023-{month:02d},x{month}" for month in range(1, 9)] + [
        "B,soon,1",
        ",2023-01,1",
        "A,2023-01,1",
    ]
    refused = refusal("\n".join(["sku,month,quantity", *lines, ""]))
    for part in (
        'line 6: "x5"\n  and 3 more',
        'line 10: "soon"',
        'blank "sku"',
        "several totals",
        "Nothing was stored",
    ):
        assert part in refused


def test_a_missing_month_is_reported_beside_a_bad_cell():
    refused = refusal("sku,month,quantity\nA,2023-01,1\nA,2023-03,1O5\n")
    assert "1O5" in refused
    assert "2023-02" in refused


def test_warnings_are_published_with_their_lines_and_nothing_is_left_behind(tmp_path, monkeypatch, capfd):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    history = read(monthly(A=[50] * 7 + [5000, 50], B=[50] * 8, C=[500] * 9, D=[500] * 9))
    table = history.output.tables["validation"].set_index("check")
    assert warned(history) == {"spikes", "stopped"}
    assert table.loc["spikes", "examples"] == '"A" in 2023-08: 5000 (line 9 of L0001)'
    assert list(table.loc["quantity", ["severity", "count", "summary"]]) == ["error", 0, ""]
    assert history.output.metrics["validation_warnings"] == len(history.output.warnings) == 2
    assert not list(scratch.iterdir())
    assert "expectation" not in "".join(capfd.readouterr()).lower()


def test_a_users_expectation_refuses_or_warns():
    cap = {"type": "expect_column_values_to_be_between", "column": "y", "max_value": 500}
    assert 'line 9: "900"' in refusal(SALES, expectations=[cap])
    others = [
        cap | {"severity": "warning", "column": "quantity"},
        cap | {"column": "Price", "max_value": 3},
        {"type": "ExpectColumnValuesToBeInSet", "column": "family", "value_set": ["Tea"]},
        {"type": "expect_table_row_count_to_be_between", "min_value": 100, "severity": "warning"},
    ]
    first, second = read(SALES, expectations=others).output.warnings
    assert 'line 9: "900"' in first
    assert 'found "8"' in second


@pytest.mark.parametrize(
    ("expectation", "message"),
    [
        ({"column": "y"}, "needs a type"),
        ({"type": "expect_column_values_to_be_betwen", "column": "y"}, "Did you mean"),
        ({"type": "expect_column_values_to_be_between", "column": "y", "maximum": 1}, "maximum"),
        ({"type": "expect_column_values_to_not_be_null", "column": "colour"}, 'no column "colour"'),
        ({"type": "expect_column_mean_to_be_between", "column": "family", "min_value": 1}, "cannot run"),
    ],
)
def test_an_expectation_that_cannot_run_is_a_wrong_setting(expectation, message):
    with pytest.raises(SettingsError, match=message):
        read(SALES, expectations=[expectation])
