"""The models that compete. Adding one takes its definition and a line in CANDIDATES."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from previsa.models.candidates.boosting import RegularBooster, SparseBooster
from previsa.models.candidates.network import Network
from previsa.models.candidates.statistical import Zero, airline, plain, recent_mean, seasonal
from previsa.models.demand import Family


@dataclass(frozen=True)
class Local:
    """Fitted to each series alone. `make` turns a season length into a statsforecast-style model."""

    make: Callable[[int], Any]
    seconds: float = 0.0001  # about what one fit costs; it sizes the batches and spaces the refits
    seasons_needed: float = 0


class Classic(Local):
    """One of models/classic, where the hybrid can share its members' fits."""


@dataclass(frozen=True)
class Structural:
    """Fitted to each series under a prior shared with others, on sales to this power (0 for logs)."""

    power: float


@dataclass(frozen=True)
class Learner:
    """One model trained on every series of a family, if together they have enough periods."""

    train: Callable[..., Any]
    family: Family
    periods_needed: int


Candidate = Local | Structural | Learner

CANDIDATES: dict[str, Candidate] = {
    "AutoCES": Local(partial(seasonal, "AutoCES"), 0.003),
    "DynamicOptimizedTheta": Local(partial(seasonal, "DynamicOptimizedTheta"), 0.002),
    "Airline": Local(airline, 0.003, seasons_needed=3),
    "AutoETS": Local(partial(seasonal, "AutoETS"), 0.07, seasons_needed=1),
    "AutoARIMA": Local(partial(seasonal, "AutoARIMA"), 0.5, seasons_needed=1),
    "CrostonClassic": Local(partial(plain, "CrostonClassic")),
    "CrostonSBA": Local(partial(plain, "CrostonSBA")),
    "TSB": Local(partial(plain, "TSB", alpha_d=0.15, alpha_p=0.15)),
    "ADIDA": Local(partial(plain, "ADIDA")),
    "IMAPA": Local(partial(plain, "IMAPA")),
    "Naive": Local(partial(recent_mean, 1)),
    "RecentMean": Local(partial(recent_mean, 4)),
    "Zero": Local(Zero),
    "Structural": Structural(1),
    "RootStructural": Structural(0.5),
    "LogStructural": Structural(0),
    "LightGBM": Learner(RegularBooster, Family.REGULAR, 800),
    "SparseLightGBM": Learner(SparseBooster, Family.SPARSE, 1500),
    "PooledNetwork": Learner(Network, Family.REGULAR, 2000),
}
