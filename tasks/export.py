"""Writes a table for a person or another program."""

import sys
from pathlib import Path

import pandas as pd


def export_table(table: pd.DataFrame, target: Path | None) -> None:
    if target and target.suffix == ".parquet":
        table.to_parquet(target, index=False)
    elif target and target.suffix == ".xlsx":
        table.to_excel(target, index=False)
    else:
        table.to_csv(target or sys.stdout, index=False)
