import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.anova import AnovaRM
from statsmodels.stats.multicomp import pairwise_tukeyhsd
from support.sales import DATA

from previsa.models.evaluation.abc import abc_classes
from previsa.models.panel.periods import MONTHLY
from previsa.tasks.storage.output import Output
from previsa.tasks.storage.runs import Run
from previsa.tasks.storage.workspace import Workspace

APRIL, MAY, JUNE, JULY = pd.date_range("2024-04-01", periods=4, freq="MS")
COLUMNS = ["unique_id", "ds", "forecast"]


@pytest.fixture
def compare(previsa_cli):
    """Publishes `ours` (unique_id, ds, forecast, and origin if not April) where 100 were always sold."""

    def call(ours, theirs, *flags, **tables):
        accuracy = ours.assign(y=100.0, origin=ours.get("origin", APRIL), statistical=90.0)
        accuracy["step"] = MONTHLY.distance(accuracy["origin"], accuracy["ds"])
        ids = pd.DataFrame({"unique_id": ours["unique_id"].unique()})
        sales = ids.merge(pd.DataFrame({"ds": [APRIL, MAY, JUNE, JULY], "y": 100.0}), "cross")
        series = ids.assign(site=ids["unique_id"].str[0].str.lower())
        workspace = Workspace.open_or_create(Path("previsa-data"))
        path = workspace.next_run_path()
        output = Output({"accuracy": accuracy, "sales": sales, "series": series} | tables)
        manifest = {"id": path.name, "origin": str(JULY), "frequency": "monthly", "keys": ["product"]}
        workspace.make_current(Run.write(path, output, manifest))
        for name, rows in theirs.items():
            Path(f"{name}.csv").write_text(
                rows if isinstance(rows, str) else rows[COLUMNS].to_csv(index=False)
            )
        status, out, err = previsa_cli("compare", *(f"--against={name}.csv" for name in theirs), *flags)
        return (status, err) if status else json.loads(out) if "--json" in flags else out

    return call


def table(*rows):
    return pd.DataFrame(rows, columns=[*COLUMNS, "origin"][: len(rows[0])])


def noisy(deviation, seed, series=30):
    cells = pd.DataFrame({"unique_id": [f"{'NS'[n % 2]}{n}" for n in range(series)]})
    cells = cells.merge(pd.DataFrame({"ds": [MAY, JUNE, JULY]}), "cross")
    return cells.assign(forecast=np.random.default_rng(seed).normal(100, deviation, len(cells)))


def test_the_published_anova_of_mileski(compare):
    errors = pd.read_csv(DATA / "reference" / "method_errors.csv")
    errors = errors.assign(unique_id=errors["product"], ds=MAY, forecast=100 + errors["mape"])
    theirs = dict(list(errors.groupby("method")))
    result = compare(theirs.pop("neural"), theirs, "--json")
    assert result["anova"]["f"] == pytest.approx(13.789, abs=5e-4)
    pair = next(row for row in result["tukey"] if (row["first"], row["second"]) == ("previsa", "company"))
    assert pair["difference"] == pytest.approx(-1.272, abs=5e-4)
    independent = pairwise_tukeyhsd(np.log(errors["mape"]), errors["method"])
    np.testing.assert_allclose(
        sorted(row["p"] for row in result["tukey"]), sorted(independent.pvalues), atol=1e-6
    )


def test_the_published_repeated_measures_of_gomes(compare):
    costs = pd.read_csv(DATA / "reference" / "decision_costs.csv")
    months = dict(zip(costs["horizon"].unique(), (MAY, JUNE, JULY), strict=True))
    costs = costs.assign(
        unique_id="S" + costs["series"].astype(str),
        ds=costs["horizon"].map(months),
        forecast=100 + costs["cost"],
    )
    theirs = dict(list(costs.groupby("approach")))
    effects = pd.DataFrame(
        compare(theirs.pop("predictive"), theirs, "--json")["repeated_measures"]["effects"]
    )
    np.testing.assert_allclose(effects["f"], [0.246, 41.208, 9.441], atol=5e-4)
    assert effects["correction"].tolist() == ["none", "Greenhouse-Geisser", "Huynh-Feldt"]
    np.testing.assert_allclose(effects["epsilon_gg"][1:], [0.607, 0.779], atol=5e-4)
    independent = AnovaRM(costs.assign(log=np.log10(costs["cost"])), "log", "series", ["approach", "horizon"])
    np.testing.assert_allclose(effects["f"], independent.fit().anova_table["F Value"])


def test_the_measures_by_hand(compare):
    ours = table(("A", MAY, 90), ("A", JUNE, 130), ("B", MAY, 100), ("B", JUNE, 80))
    result = compare(ours, {"firm": "product,May 2024,Jun 2024\nA,50,100\nB,110,110\n"}, "--json")
    assert result["wape"] == pytest.approx({"previsa": 0.15, "firm": 0.175})
    assert result["bias"] == pytest.approx({"previsa": 0, "firm": 0.075})
    assert (result["mae"], result["median_ae"]) == (
        {"previsa": 15, "firm": 17.5},
        {"previsa": 15, "firm": 10},
    )
    assert result["points"] == {"previsa": 5 + 4, "firm": 3 + 4}
    assert list(result["by"]) == ["unique_id", "period", "abc", "site"]
    assert [row["wape"] for row in result["by"]["period"]] == pytest.approx([0.05, 0.3, 0.25, 0.05])


def test_intervals_and_the_paired_test_agree_with_scipy(compare):
    ours, theirs = noisy(10, 0), noisy(12, 1)
    result = compare(ours, {"firm": theirs}, "--json")
    maes = [(rows["forecast"] - 100).abs().groupby(rows["unique_id"]).mean() for rows in (ours, theirs)]
    interval = result["intervals"][0]
    assert (interval["low"], interval["high"]) == pytest.approx(
        stats.ttest_1samp(maes[0], 0).confidence_interval()
    )
    assert result["gaps"][0]["p"] == pytest.approx(stats.ttest_rel(*maes).pvalue)
    assert result["gaps"][0]["difference"] == pytest.approx(
        result["wape"]["previsa"] - result["wape"]["firm"]
    )


def test_only_what_both_forecast_is_scored_and_the_rest_is_named(compare):
    ours = table(("A", MAY, 90), ("B", MAY, 0), ("C", MAY, 0), ("A", JULY, 0))
    theirs = (
        "product,month,plan\nA,2024-05,80\nA,2024-06,0\nA,2024-08,0\nB,2024-05,\nX,2024-05,0\nTotal,,80\n"
    )
    result = compare(ours, {"firm": theirs}, "--json")
    assert result["wape"] == pytest.approx({"previsa": 0.1, "firm": 0.2})
    assert {reason: (left["series"], left["periods"]) for reason, left in result["left_out"].items()} == {
        "unknown series": (["X"], ["2024-05"]),
        "no actual sales yet": (["A"], ["2024-08"]),
        "no forecast of ours": (["A"], ["2024-06"]),
        "no forecast of theirs": (["B", "C"], ["2024-05"]),
    }
    assert "too little here to rule out chance" in result["verdict"]


@pytest.mark.parametrize(
    ("flags", "wape", "basis"),
    [
        ((), 0.15, "sales to 2024-04, before their first month"),
        (("--step", 1), 0.055, "published 1 month ahead"),
        (("--origin", "2024-05"), 0.01, "may have seen more than theirs"),
    ],
)
def test_ours_have_seen_no_more_than_theirs_unless_asked(compare, flags, wape, basis):
    ours = table(("A", MAY, 90, APRIL), ("A", JUNE, 80, APRIL), ("A", JUNE, 99, MAY))
    result = compare(ours, {"firm": table(("A", MAY, 50), ("A", JUNE, 50))}, "--json", *flags)
    assert result["wape"]["previsa"] == pytest.approx(wape) and basis in result["basis"]


@pytest.mark.parametrize(
    ("theirs", "verdict"),
    [
        (noisy(30, 1), r"more accurate than firm .* too wide to be chance\.$"),
        (noisy(3, 1), r"less accurate than firm .* too wide to be chance\.$"),
        (noisy(10, 1), r"could be chance\.$"),
        (noisy(10, 0), r"equally accurate"),
    ],
)
def test_the_text_ends_with_a_verdict(compare, theirs, verdict):
    lines = pd.Series(compare(noisy(10, 0), {"firm": theirs}, "--statistical").splitlines())
    assert lines[-1:].str.contains(verdict).all()
    assert lines.str.match(r"\s*previsa_statistical +0\.100 ").any()
    assert lines.str.contains("WAPE by site").any() and lines.str.contains("Tukey").any()


def test_one_breakdown_can_be_had_in_full(compare):
    ours, theirs = (noisy(10, seed).replace({"unique_id": {"N0": "N0\x1b[2J"}}) for seed in (0, 1))
    text = compare(ours, {"firm": theirs}, "--by", "unique_id")
    assert all(f" {name} " in text for name in noisy(10, 0)["unique_id"]) and "\x1b" not in text


@pytest.mark.parametrize(
    ("theirs", "flags", "status", "said"),
    [
        ("product,month,forecast\nA,2023-05,1\n", (), 3, "previsa replay"),
        ("product,month,forecast\nA,2024-05,\n", (), 3, "holds no forecasts"),
        ("product,month,low,high\nA,2024-05,1,2\n", (), 3, 'name the column of forecasts "forecast"'),
        ("product,forecast\nA,1\n", (), 3, "has no periods"),
        ("product,month,forecast\nA,2024-05,1\nA,2024-05,2\n", (), 3, "different forecasts"),
        ("product,month,forecast\nA,2024-05,1\n", ("--origin", "2024-01"), 2, "Origins that have: 2024-04"),
        ("product,month,forecast\nA,2024-05,1\n", ("--step", "0"), 2, "Steps that have: 1"),
        ("product,month,forecast\nA,2024-05,1\n", ("--by", "sight"), 2, 'Did you mean "site"?'),
    ],
)
def test_what_cannot_be_compared_is_explained(compare, theirs, flags, status, said):
    found, message = compare(table(("A", MAY, 90)), {"firm": theirs}, *flags)
    assert found == status and said in message


def test_abc_classes_split_the_volume_at_80_and_95_percent():
    volumes = pd.Series({"a": 4, "b": 70, "c": 0, "d": 15, "e": 11})
    assert abc_classes(volumes).tolist() == ["C", "A", "C", "A", "B"]


def test_a_period_short_of_stock_is_left_out_by_name(compare):
    ours, theirs = table(("A", MAY, 90)), table(("A", MAY, 80), ("A", JUNE, 0))
    result = compare(ours, {"firm": theirs}, "--json", lost_sales=theirs[1:])
    assert list(result["left_out"]) == ["not fully available"]
    assert result["wape"]["firm"] == pytest.approx(0.2)


def test_one_month_is_too_few_to_tell_however_many_series_agree(compare):
    ours, theirs = (noisy(deviation, 0, series=200).query("ds == @MAY") for deviation in (3, 30))
    assert "too few periods to tell (1 month)" in compare(ours, {"firm": theirs}, "--json")["verdict"]
