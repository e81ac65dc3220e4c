"""What the name of a figure says it is: units sold, money, a plan, a running total or something else."""

from previsa.tasks.reading import vocabulary as v
from previsa.tasks.reading.numbering import read_year

RUNNING_RANK = 5
_MEASURES = v.FIGURE | v.DRIVER | v.AVAILABLE | v.PLAN | v.ACTUAL | v.COMPARISON | v.RUNNING


def is_running(name: str) -> bool:
    return v.mentions(name, v.RUNNING) or "yeartodate" in v.squeeze(name)


def is_money(name: str) -> bool:
    """An "amount" or a "value" may be one of units."""
    return bool(v.words(name) & v.MONEY - v.AMOUNT)


def quantity_rank(name: str) -> int | None:
    """Lower is likelier to be the units sold; None if the name says nothing, or something else."""
    name = name.removesuffix("(- Refund)")  # as WooCommerce calls what is net of them
    found = v.words(name) if v.squeeze(name) not in v.FIGURE else {v.squeeze(name)}
    if found & (v.OTHER_FIGURE - v.RUNNING | v.PLAN | v.CANCELLED):
        return None
    if is_running(name):
        return None if found & v.MONEY - v.AMOUNT else RUNNING_RANK
    plain = found <= v.UNITS | v.SALES | v.MONEY | v.QUALIFIER
    if found & v.MONEY:
        return (6 if found & v.AMOUNT else 7) if plain else None
    if found & v.UNITS:
        return 0 if plain else 2
    return (3 if plain else 4) if found & v.SALES else None


def is_measure(text: str) -> bool:
    """Whether a label names a figure, as "Revenue (EUR)" and "Budget 2024" do and "Budget Tea" does not."""
    found = {word for word in v.words(text) if not read_year(word)}
    known = bool(found & _MEASURES) and found <= _MEASURES | v.QUALIFIER | v.OF_A_MEASURE
    return known or v.squeeze(text) in _MEASURES or "yeartodate" in v.squeeze(text)


def measure_rank(label: str) -> int | None:
    """As `quantity_rank`, for what rows are labelled with. Beside "Budget", a blank is the sales."""
    found = v.words(label)
    if found & v.COMPARISON:
        return None
    return quantity_rank(" ".join(found - v.ACTUAL | {"actual"}) if found & v.ACTUAL or not label else label)
