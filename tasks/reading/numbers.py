"""Reads a column of numbers in one spelling."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from previsa.tasks.reading.findings import quoted
from previsa.tasks.reading.grid import distinct, rewrite, sample

_CURRENCY = r"(?:R\$|US\$|[$€£¥]|EUR|USD|BRL|GBP|CHF)"
_UNIT = r"(?i:un|und|unid|uds?|units?|pcs?|pç|pz|ea|st|stk|stück|cx|kg|g|t|l|ml|m)\.?"
# Accounting formats show zero as a dash.
DASHES = ("-", "–", "—")
# How programs write that there is no value, in lower case.
MISSING = ("na", "n/a", "#n/a", "nan", "null", "none", "<na>", "nat", "\\n", "n/d", "#n/d", "#nv")
_LOOKS_NUMERIC = re.compile(
    rf"[-+−( ]*{_CURRENCY}?[-−( ]*[.,]?\d[\d.,'’ ]*([eE][-+]?\d+)?[-) ]*({_CURRENCY}|%)?"
)


@dataclass(frozen=True)
class Numbers:
    values: np.ndarray  # NaN where the cell is blank or no number
    decimal: str | None  # the mark, if the column showed it or needed it
    doubt: str | None = None  # why the mark could not be settled


def looks_numeric(text: str) -> bool:
    return _LOOKS_NUMERIC.fullmatch(text) is not None


def holds_numbers(column: pd.Series) -> bool:
    """Whether most of a column's values, if it has any, are numbers."""
    cells = [cell for cell in sample(column) if cell not in DASHES and cell.lower() not in MISSING]
    counted = (looks_numeric(re.sub(rf" ?{_UNIT}$", "", cell)) for cell in cells)
    return 2 * sum(counted) >= len(cells)


def parse_numbers(
    column: pd.Series, stored: np.ndarray | None = None, told: str | None = None, usual: str | None = None
) -> Numbers:
    """`stored` marks the cells that the source held as numbers. `usual` is the mark to take when in doubt."""
    values = np.full(len(column), np.nan)
    typed = np.zeros(len(column), bool) if stored is None else stored
    if typed.any():
        codes, texts = distinct(column[typed])
        values[typed] = _floats(texts.where(texts.str.fullmatch(r"-?[\d.]+([eE][-+]?\d+)?")))[codes]
    codes, texts = distinct(column[~typed] if typed.any() else column)
    digits, signs = _bare(texts)
    readings = {mark: _read(digits, mark) * signs for mark in ".,"}
    mark, doubt = told, None
    if not told and not np.array_equal(readings["."], readings[","], equal_nan=True):
        rows = np.bincount(codes, minlength=len(texts))
        mark = _evident_mark(readings, rows) or usual or _mark_by_magnitude(digits)
        if mark is None:
            first = np.flatnonzero(np.isfinite(readings["."]) & (readings["."] != readings[","]))[0]
            low, high = sorted((readings["."][first], readings[","][first]), key=abs)
            doubt = (
                f"{quoted(texts[first])} could be {high:.0f} or {low:g}. "
                'Give the decimal mark: --decimal "," or --decimal ".".'
            )
    values[~typed] = readings[mark or "."][codes]
    values[np.isinf(values)] = np.nan
    return Numbers(values + 0.0, mark, doubt)


def _bare(texts: pd.Series) -> tuple[pd.Series, np.ndarray]:
    """The texts without sign, currency or unit, and their signs."""
    if texts.str.contains("[０-９]").any():
        texts = texts.str.normalize("NFKC")
    texts = texts.str.replace("[−–—]", "-", regex=True)
    for affix in (rf"({_CURRENCY})", rf"[\d ]({_UNIT})$"):
        marked = texts[texts.str.contains(affix.replace("(", "(?:", 1))]
        # Kilos in one row and pieces in the next cannot be added up: both stay, and are refused.
        if len(marked) and marked.str.extract(affix)[0].str.lower().nunique() == 1:
            texts = texts.str.replace(
                rf" ?{_CURRENCY} ?" if "EUR" in affix else rf" ?{_UNIT}$", "", regex=True
            )
    negative = texts.str.fullmatch(r"\([^-+].*\)|- ?[^-+(].*|[^-+(].*-").to_numpy(bool)
    unsigned = rewrite(texts, r"^\( ?(.*?) ?\)$|^[-+] ?(.*)$|^(.*?) ?-$", r"\1\2\3")
    return unsigned.mask(texts == "-", "0"), np.where(negative, -1.0, 1.0)


def _read(digits: pd.Series, mark: str) -> np.ndarray:
    point, group = re.escape(mark), "[ '’" + ("," if mark == "." else ".") + "]"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if mark == "." else ""
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+{lakhs})"
    valid = digits.str.fullmatch(rf"(?:{whole}(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d{{1,3}})?")
    # 1.234e3 is never grouped.
    valid &= ~digits.str.contains(rf"{group}.*[eE]")
    return _floats(digits.where(valid).str.replace(group, "", regex=True).str.replace(",", ".", regex=False))


def _floats(texts: pd.Series) -> np.ndarray:
    return texts.astype("float64[pyarrow]").to_numpy(float, na_value=np.nan)


def _evident_mark(readings: dict[str, np.ndarray], rows: np.ndarray) -> str | None:
    """The mark under which more cells are numbers."""
    dot, comma = (rows[np.isfinite(readings[mark])].sum() for mark in ".,")
    if dot != comma or not np.array_equal(np.isnan(readings["."]), np.isnan(readings[","])):
        return "." if dot >= comma else ","
    return None


def _mark_by_magnitude(digits: pd.Series) -> str | None:
    """Beside 950, 1.200 is grouped: a format with three fixed decimals would have written 950.000."""
    grouped = digits[digits.str.fullmatch(r"\d{1,3}[.,]\d\d0")]
    marks = set(grouped.str.replace(r"\d", "", regex=True))
    if (
        len(marks) == 1
        and digits.str.fullmatch(r"[1-9]\d\d").any()
        and not digits.str.fullmatch(r"\d{4,}").any()
    ):
        return "," if marks == {"."} else "."
    return None
