"""Keeps users' text as text where Markdown or a spreadsheet would read it as something else."""

import re

import pandas as pd

# Inline syntax, the openings of automatic links, and the marks that open a block at the start of a line.
_MARKDOWN = re.compile(r"[\\`*_\[\]<>&|~#$@]|:(?=//)|(?<=www)\.|^[-+=]|(?<=\d)[.)](?= |$)", re.IGNORECASE)
# Apostrophes in front are skipped, so that a name which begins with them also comes back as it was.
_FORMULA = re.compile(r"'*(?![-+]\d+(?:[.,]\d+)?\Z)(?:[\t\r\n]|\s*[-+=@－＋＝＠])")


def escape_markdown(text: str) -> str:
    """`text` on one line, shown as written in a Markdown paragraph or table cell."""
    return _MARKDOWN.sub(r"\\\g<0>", " ".join(text.splitlines()).strip())


def escape_formula(text: str) -> str:
    """Puts an apostrophe before a CSV cell that a spreadsheet would run. Plain numbers are left alone."""
    return f"'{text}" if _FORMULA.match(text) else text


def unescape_formula(text: str) -> str:
    """The exact inverse of `escape_formula`. Other leading apostrophes stay."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def escape_formulas(table: pd.DataFrame) -> pd.DataFrame:
    """`table` with its headers and text cells made safe for CSV."""
    safe = table.copy(deep=False)
    for name in table.select_dtypes(["object", "string", "category"]):
        column = table[name].astype(object)
        texts = (value for value in column.unique() if isinstance(value, str))
        escaped = {text: escape_formula(text) for text in texts if _FORMULA.match(text)}
        if escaped:
            safe[name] = column.map(escaped).where(column.isin(escaped), column)
    return safe.rename(columns=escape_formula)
