"""The sample files, through the command line."""

import io
import shlex
from pathlib import Path

import pandas as pd
import pytest
from support.sales import COSMETICS, DATA

INPUTS = DATA / "inputs"
CASES = pd.read_csv(INPUTS / "cases.csv", keep_default_na=False)


def table(source):
    return pd.read_csv(source, dtype={"unique_id": str, "y": float}, keep_default_na=False)


@pytest.mark.parametrize("case", list(CASES.itertuples()), ids=list(CASES["file"]))
def test_a_sample_file_gives_its_known_answer(case, previsa_cli):
    status, out, err = previsa_cli("preview", INPUTS / case.file, *shlex.split(case.flags))
    assert case.mentions in err
    assert not list(Path().iterdir())
    if case.outcome == "refused":
        assert (status, out) == (3, "")
        assert "Traceback" not in err
    else:
        assert status == 0, err
        expected = table(INPUTS / "expected" / f"{Path(case.file).stem}.csv")
        pd.testing.assert_frame_equal(table(io.StringIO(out)), expected)
        assert ("Warning" in err) == bool(case.mentions)


def test_real_sales_are_read_by_product(previsa_cli):
    status, out, err = previsa_cli("preview", COSMETICS)
    source = pd.read_csv(COSMETICS)
    assert status == 0
    assert table(io.StringIO(out)).groupby("unique_id")["y"].sum().to_dict() == dict(
        source.groupby("product")["quantity"].sum()
    )
    assert "44 series, monthly, 2004-05 to 2007-07" in err
