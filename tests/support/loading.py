"""Reads and stores sales in this process, without Prefect."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from previsa.errors import DataError
from previsa.models.panel.long_table import whole
from previsa.settings.inputs import ReadSettings
from previsa.tasks.reading import Habits, read_source
from previsa.tasks.reading.exports import read_sources
from previsa.tasks.reading.findings import refuse_errors
from previsa.tasks.storage.history import history_of
from previsa.tasks.storage.ledger import read_ledger, store_draft
from previsa.tasks.validation import validate_loads

LEDGER = Path("ledger")


def write(content, name="sales.csv"):
    """A frame, text or bytes as a file in the test's folder."""
    path = Path(name)
    path.parent.mkdir(exist_ok=True)
    content = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def preview(*sources, store=False, **flags):
    settings, ledger = ReadSettings(**flags), read_ledger(LEDGER)
    loads = read_sources([str(source) for source in sources], ledger.habits, settings)
    draft = validate_loads(loads, ledger, settings)
    if store:
        LEDGER.mkdir(exist_ok=True)
        store_draft(LEDGER, draft)
    return history_of(read_ledger(LEDGER) if store else draft.ledger, ledger.last_number)


def load(content, name="sales.csv", **flags):
    return preview(write(content, name), store=True, **flags)


def read(content, name="sales.csv", **flags):
    return preview(write(content, name), **flags)


def table(history, name):
    return whole(history.output.long_tables[name])


def series(history):
    return {name: list(rows["y"]) for name, rows in table(history, "sales").groupby("unique_id")}


def warned(history):
    """The checks that gave a warning."""
    return set(history.output.tables["validation"].query("count > 0")["check"])


def monthly(start="2023-01-01", **quantities):
    """sku, month, quantity. None leaves a month without a row."""
    rows = [
        (name, month, value)
        for name, values in quantities.items()
        for month, value in zip(pd.date_range(start, periods=len(values), freq="MS"), values, strict=True)
        if value is not None
    ]
    return pd.DataFrame(rows, columns=["sku", "month", "quantity"])


def invoices(first, last, freq="D", skus=("A", "B"), hours=(9, 15)):
    """One unit a product at each of `hours`. The same sale has the same number in every extract."""
    moments = [
        day + pd.Timedelta(hours=hour) for day in pd.date_range(first, last, freq=freq) for hour in hours
    ]
    times = pd.DatetimeIndex(np.repeat(moments, len(skus)))
    columns = {"invoice": times.strftime("F%y%m%d%H"), "date": times, "sku": list(skus) * len(moments)}
    return pd.DataFrame(columns).assign(quantity=1)


def rows(content, name="sales.csv", allowed=frozenset(), **flags):
    """Each series' quantities by source date. It skips Great Expectations, and so is quick."""
    (found,) = read_source(write(content, name), ReadSettings(**flags), Habits())
    problems = [finding for finding in found.table.findings if finding.check not in allowed]
    assert not problems, problems
    assert found.rows.notna().all(axis=None)
    return {(row.unique_id, f"{row.date:%Y-%m-%d}"): row.y for row in found.totals.itertuples()}


def understood(content, name="sales.csv", **flags):
    """Each series' quantities by date, the first date, and the warnings. As quick as `rows`."""
    loads = read_sources([write(content, name)], read_ledger(LEDGER).habits, ReadSettings(**flags))
    findings = [finding for each in loads for finding in each.table.findings]
    refuse_errors((name, finding) for finding in findings)
    assert all(each.rows.notna().all(axis=None) for each in loads)
    totals = pd.concat([each.totals.astype({"unique_id": object}) for each in loads])
    quantities = {name: list(rows["y"]) for name, rows in totals.groupby("unique_id")}
    return quantities, f"{totals['date'].min():%Y-%m-%d}", " ".join(finding.brief for finding in findings)


def refusal(content, name="sales.csv", **flags):
    with pytest.raises(DataError) as refused:
        read(content, name, **flags)
    return str(refused.value)
