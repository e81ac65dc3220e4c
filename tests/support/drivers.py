"""Runs the steps from files to a history with its drivers, without Prefect or the checks of the sales."""

from pathlib import Path

import numpy as np
import pandas as pd

from previsa.settings.inputs import ReadSettings
from previsa.tasks.reading.exports import read_sources
from previsa.tasks.storage.history import history_of
from previsa.tasks.storage.ledger import read_ledger, store_draft
from previsa.tasks.storage.ledger.posting import post_loads
from previsa.tasks.validation.drivers import add_driver_files, refuse_unknown_drivers
from support.loading import LEDGER, write


def store(sales=None, files=None, **flags):
    """`files` holds the content of each driver file by name, or None for one that is there."""
    paths = [
        Path(name if content is None else write(content, name)) for name, content in (files or {}).items()
    ]
    settings, ledger = ReadSettings(**{"driver_file": paths} | flags), read_ledger(LEDGER)
    loads = read_sources([] if sales is None else [write(sales)], ledger.habits, settings)
    draft = add_driver_files(post_loads(ledger, loads, settings), paths, settings)
    refuse_unknown_drivers(draft)
    LEDGER.mkdir(exist_ok=True)
    store_draft(LEDGER, draft)
    return stored(ledger.last_number)


def stored(reported=0):
    return history_of(read_ledger(LEDGER), reported, horizon=12)


def values(panel, name):
    """A driver's values by series, to four decimals, with None where unknown."""
    (driver,) = (driver for driver in panel.drivers if driver.name == name)
    rows = np.broadcast_to(driver.values, (len(panel.ids), driver.values.shape[1]))
    return {
        series: [None if np.isnan(value) else round(float(value), 4) for value in row]
        for series, row in zip(panel.ids, rows, strict=True)
    }


def promoted_sales(series=4, months=36, seed=0):
    """Monthly sales to December 2023, which a promotion doubles."""
    random = np.random.default_rng(seed)
    names, periods = (
        [f"S{number}" for number in range(series)],
        pd.date_range(end="2023-12", periods=months, freq="MS"),
    )
    sales = pd.MultiIndex.from_product([names, periods], names=["unique_id", "ds"]).to_frame(index=False)
    promo = (random.random(len(sales)) < 0.2).astype(int)
    return sales.assign(y=(random.normal(100, 3, len(sales)) * (1 + promo)).round(), promo=promo)
