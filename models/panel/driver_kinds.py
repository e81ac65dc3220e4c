"""What a driver's column holds, told from its name and its values."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

# Each is found inside a name, as in "Verkaufspreis" or "unit_price", in the languages that we read.
_PRICE = re.compile(r"price|preco|precio|prix|preis|\bpvp\b")
_NO_PRICE = re.compile(r"\b(cut|off|drop|change|diff|flag|log|ln|is|has|type|reduction)\b|pricecut|senkung")
_OFFER = re.compile(
    r"promo|discount|markdown|\bdeal|\bfeat|display|coupon|campaign|\boffer|desconto|oferta|campanha|encarte"
    r"|descuento|campana|rebaja|remise|soldes|campagne|rabatt|\baktion|angebot|werbung|kampagne"
)
_YES = "true yes y t x on sim s si oui o vrai ja j wahr verdadeiro verdadero"
_NO = "false no n f off nao non faux nein falsch falso"
_TRUTH = dict.fromkeys(_YES.split(), 1.0) | dict.fromkeys(_NO.split(), 0.0)
_NOTHING = "0 - none regular normal nenhum nenhuma ninguno ninguna aucun aucune kein keine"
_NO_LABEL = frozenset([*_NOTHING.split(), *_NO.split()]) - {"n", "f"}
_BLANK = frozenset(["", "na", "n/a", "#n/a", "nan", "null", "<na>"])
MOST_LABELS = 30  # each costs a matrix, and more are likelier to be names or codes


class BadValues(ValueError):
    """The caller knows where the rows came from, and says so."""

    def __init__(self, problem: str, rows: np.ndarray) -> None:
        super().__init__(problem)
        self.rows = rows  # a mask


def is_price(name: str) -> bool:
    words = _plain(name)
    return bool(_PRICE.search(words)) and not _NO_PRICE.search(words)


def is_offer(name: str) -> bool:
    """Whether a number, such as a discount, is zero when nothing is said of it."""
    words = _plain(name)
    return not is_price(name) and bool(_OFFER.search(words) or _PRICE.search(words))


def means_no_label(label: str) -> bool:
    return _fold(label) in _NO_LABEL


def are_shares(values: Iterable[np.ndarray]) -> bool:
    """Whether numbers say how far something was on: from 0 to 1, and not an index that stays between."""
    known = np.concatenate([pd.unique(part[~np.isnan(part)]) for part in values])
    return bool(np.all((known >= 0) & (known <= 1)) and (np.any(known == 0) or np.all(known == 1)))


def typed_values(
    column: pd.Series,
    name: str,
    *,
    share: bool = False,
    earlier: Iterable[pd.Series] = (),
    numbers: np.ndarray | None = None,
) -> pd.Series:
    """As float32, with yes and no as 1 and 0, or else as categories. `share` allows only 0 to 1.

    The driver's `earlier` values settle what a few new ones cannot show. `numbers` are the cells as read by
    a caller who knows their spelling.
    """
    earlier = list(earlier)
    labelled = not share and any(part.dtype == "category" for part in earlier)
    if pd.api.types.is_numeric_dtype(column):
        values = column.to_numpy(float, na_value=np.nan)
    else:
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        text = pd.Series(["" if pd.isna(value) else str(value).strip() for value in distinct], dtype=object)
        folded = text.map(_fold)
        blank, truth = folded.isin(_BLANK).to_numpy(), folded.map(_TRUTH).to_numpy(float)
        if numbers is None:
            numbers = pd.to_numeric(text.mask(blank), errors="coerce").to_numpy(float)[codes]
        figures = np.bincount(codes, ~np.isnan(numbers), len(text)) > 0
        unread = ~figures & np.isnan(truth) & ~blank
        counted = share or is_price(name) or figures.sum() > unread.sum()
        if unread.any() and not labelled and (counted or any(part.abs().max() > 0 for part in earlier)):
            raise BadValues(f'"{name}" is not {"yes, no or a share" if share else "a number"}', unread[codes])
        if unread.any() or labelled:
            if (count := text[~blank].nunique()) > MOST_LABELS:
                problem = f'"{name}" has one of {count:,} labels, and a driver may have {MOST_LABELS}'
                raise BadValues(problem, ~blank[codes])
            return pd.Series(pd.Categorical(text.mask(blank)).take(codes), column.index)
        values = np.where(np.isnan(numbers), truth[codes], numbers)
    for bad, problem in (
        (np.abs(values) > np.finfo(np.float32).max, "is not a finite number"),
        (share & ((values < 0) | (values > 1)), "is not yes, no or a share from 0 to 1"),
        (is_price(name) & (values < 0), "is a negative price"),
    ):
        if bad.any():
            raise BadValues(f'"{name}" {problem}', bad)
    return pd.Series(values.astype(np.float32), column.index)


def _fold(text: str) -> str:
    return unicodedata.normalize("NFKD", text.casefold()).encode("ascii", "ignore").decode() or text


def _plain(name: str) -> str:
    return re.sub(r"[\W_]+", " ", _fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).strip()
