"""What a driver's column holds, told from its name and its values."""

import re
import unicodedata
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

# Each is found inside a name, as in "Verkaufspreis" or "unit_price", in the languages that we read.
_PRICE = re.compile(r"price|preco|precio|prix|preis|\bpvp\b")
_NO_PRICE = re.compile(r"\b(cut|off|drop|change|diff|flag|log|ln|is|has|type|reduction)\b|pricecut|senkung")
_OFFER = re.compile(
    r"promo|discount|markdown|\bdeal|\bfeat|display|coupon|campaign|\boffer|desconto|oferta|campanha|encarte"
    r"|descuento|campana|rebaja|remise|soldes|campagne|rabatt|\baktion|angebot|werbung|kampagne"
)
_OTHER_DRIVER = re.compile(r"holiday|feriado|festivo|ferie|feiertag|\bevent|temperatur")
_AVAILABILITY = re.compile(
    r"\bin ?stock|availab|\b(is )?open$|disponi|em estoque|en stock|aberto|abierto|ouvert|verfugbar|geoffnet"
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


def is_likely_driver(name: str) -> bool:
    return is_price(name) or is_offer(name) or bool(_OTHER_DRIVER.search(_plain(name)))


def is_likely_availability(name: str) -> bool:
    return bool(_AVAILABILITY.search(_plain(name)))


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
    numbers: Callable[[pd.Series], pd.Series] = lambda text: pd.to_numeric(text, errors="coerce"),
) -> pd.Series:
    """As float32, with yes and no as 1 and 0, or else as categories. `share` allows only 0 to 1."""
    if pd.api.types.is_numeric_dtype(column):
        values = column.to_numpy(float, na_value=np.nan)
    else:
        codes, distinct = pd.factorize(column)
        text = pd.Series([*map(str, distinct), ""]).str.strip()  # a missing value has the code -1
        folded = text.map(_fold)
        blank = folded.isin(_BLANK).to_numpy()
        read = numbers(text.mask(blank)).astype(float)
        figures = read.notna().sum()
        read = read.fillna(folded.map(_TRUTH)).to_numpy()
        unread = np.isnan(read) & ~blank
        if unread.any() and (share or is_price(name) or figures > unread.sum()):
            wanted = "yes, no or a share" if share else "a number"
            raise BadValues(f'"{name}" is not {wanted}', unread[codes])
        if unread.any():
            if (count := text[~blank].nunique()) > MOST_LABELS:
                problem = f'"{name}" has one of {count:,} labels, and a driver may have {MOST_LABELS}'
                raise BadValues(problem, ~blank[codes])
            return pd.Series(pd.Categorical(text.mask(blank)).take(codes % len(text)), column.index)
        values = read[codes]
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
