"""Loads invoice lines, beside a bare pandas read and sum; and a catalogue's totals, then its next month.

python -m benchmarks.loading [--lines 1250000 5000000] [--series 30000 300000]
"""

import argparse
import multiprocessing
import resource
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

PRODUCTS, CUSTOMERS, LINES_AN_INVOICE = 5000, 20_000, 3
START, DAYS = np.datetime64("2021-01-01T00:00:00"), 1461
BLOCK = 250_000
ITEMS, MONTHS = 3000, pd.date_range("2021-01-01", periods=51, freq="MS")


def write_invoices(path: Path, lines: int) -> float:
    """Returns the units sold."""
    random, units = np.random.default_rng(0), 0
    for first in range(0, lines, BLOCK):
        invoice = np.arange(first, min(first + BLOCK, lines)) // LINES_AN_INVOICE
        product = (PRODUCTS * random.random(len(invoice)) ** 2).astype(int).astype(str)
        quantity = random.integers(1, 40, len(invoice)) * np.where(random.random(len(invoice)) < 0.02, -1, 1)
        columns = {
            "invoice_no": 1_000_000 + invoice,
            "invoice_date": START + invoice * LINES_AN_INVOICE * DAYS * 86_400 // lines,
            "customer_id": np.char.add("K", (invoice * 7919 % CUSTOMERS).astype(str)),
            "sku": np.char.add("P", np.char.zfill(product, 5)),
            "description": np.char.add("Article number ", product),
            "quantity": quantity,
            "unit_price": 4.5,
            "revenue": quantity * 4.5,
        }
        pd.DataFrame(columns).to_csv(path, mode="a", header=first == 0, index=False)
        units += quantity.sum()
    return float(units)


def write_totals(path: Path, series: int, months: pd.DatetimeIndex) -> float:
    """Returns the units sold."""
    random, numbers = np.random.default_rng(len(months)), np.arange(series)
    store, item = np.divmod(numbers, ITEMS)
    labels = {
        "region": store // 10,
        "store": store,
        "category": item % 3,
        "department": item % 9,
        "item": item,
    }
    rows = np.repeat(numbers, len(months))
    columns = {
        name: pd.Categorical([f"{name.upper()}_{code}" for code in codes])[rows]
        for name, codes in labels.items()
    }
    quantity = random.poisson(1 + item[rows] % 60)
    pd.DataFrame(columns | {"month": np.tile(months, series), "quantity": quantity}).to_parquet(path)
    return float(quantity.sum())


def with_previsa(path: Path) -> float:
    """The steps of a run up to its history: read, validate, store."""
    from previsa.settings import Settings
    from previsa.tasks.ledger import build_history, open_ledger, update_ledger
    from previsa.tasks.read import load_sources
    from previsa.tasks.storage.workspace import locked_workspace
    from previsa.tasks.validate import validate

    settings = Settings(workspace=path.with_name("workspace"))
    with locked_workspace(settings.workspace) as workspace:
        ledger = open_ledger.fn(workspace)
        draft = validate.fn(load_sources.fn([str(path)], ledger, settings), ledger, settings)
        history = build_history.fn(draft, None, settings)
        update_ledger.fn(draft, workspace)
    return float(sum(sales["y"].sum() for sales in history.output.long_tables["sales"]))


def with_pandas(path: Path) -> float:
    lines = pd.read_csv(path, parse_dates=["invoice_date"])
    return float(lines.groupby(["sku", lines["invoice_date"].dt.to_period("M")])["quantity"].sum().sum())


def measured(work: Callable[..., float], *arguments: object) -> tuple[float, float, float, float]:
    start, result = time.perf_counter(), work(*arguments)
    usage = resource.getrusage(resource.RUSAGE_SELF)
    return result, time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e9


def in_new_process(work: Callable[..., float], *arguments: object) -> tuple[float, float, float, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measured, work, *arguments).result()


def measure_invoices(sizes: list[int]) -> None:
    print("| lines | MB | reader | wall s | CPU s | peak GB |\n| --- | --- | --- | --- | --- | --- |")
    for lines in sizes:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "invoices.csv")
            written = in_new_process(write_invoices, path, lines)[0]
            for name, work in (("Previsa", with_previsa), ("pandas", with_pandas)):
                units, wall, cpu, peak = in_new_process(work, path)
                if units != written:
                    raise SystemExit(f"{name} read {units:,.0f} units of {written:,.0f}.")
                size = path.stat().st_size / 1e6
                print(
                    f"| {lines:,} | {size:.0f} | {name} | {wall:.0f} | {cpu:.0f} | {peak:.2f} |", flush=True
                )


def measure_totals(sizes: list[int]) -> None:
    print("| series | load | rows | wall s | CPU s | peak GB |\n| --- | --- | --- | --- | --- | --- |")
    for series in sizes:
        with tempfile.TemporaryDirectory() as folder:
            written = 0.0
            for name, months in (("first", MONTHS[:-1]), ("next", MONTHS[-1:])):
                path = Path(folder, f"{name}.parquet")
                written += in_new_process(write_totals, path, series, months)[0]
                units, wall, cpu, peak = in_new_process(with_previsa, path)
                if units != written:
                    raise SystemExit(f"The {name} load left {units:,.0f} units of {written:,.0f}.")
                rows = series * len(months)
                print(f"| {series:,} | {name} | {rows:,} | {wall:.0f} | {cpu:.0f} | {peak:.2f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lines", type=int, nargs="*", default=[1_250_000, 5_000_000])
    parser.add_argument("--series", type=int, nargs="*", default=[30_000, 300_000])
    arguments = parser.parse_args()
    measure_invoices(arguments.lines)
    print()
    measure_totals(arguments.series)


if __name__ == "__main__":
    main()
