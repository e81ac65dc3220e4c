"""The models that compete. Adding one takes its definition and a line in CANDIDATES."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from previsa.models.candidates.boosting import RegularBooster, SparseBooster
from previsa.models.candidates.network import AdjustedNetwork, NetworkEnsemble, RawNetwork
from previsa.models.candidates.statistical import Rescaled, Zero, plain, recent_mean
from previsa.models.panel.periods import Frequency
from previsa.models.preparation.demand import Family

RECENT_PERIODS = 4


@dataclass(frozen=True)
class Local:
    """Fitted to each series alone. `make` turns a season length into a statsforecast-style model."""

    make: Callable[[int], Any]
    seconds: float = 0.0001  # about what one fit costs; it sizes the batches and spaces the refits
    parameters: str = ""  # of a user's model: when they change, no recipe is kept
    takes_drivers: bool = False  # as X and X_future; it then sees sales with their effects left in


class Classic(Local):
    """One of models/candidates/classic, where the hybrid can share its members' fits."""


@dataclass(frozen=True)
class Structural:
    """Fitted to each series under a prior shared with others, on sales to this power (0 for logs)."""

    power: float


class Pooled(Protocol):
    """A trained model is plain bytes, so that it can be kept for later runs without pickle."""

    @property
    def signature(self) -> str:
        """The version of its features and its shapes. A kept model with another one is trained again."""

    def train(self, values: np.ndarray, effort: float) -> bytes:
        """`effort` is the share of its usual amount of training data to use."""

    def forecast(self, model: bytes, values: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True)
class Learner:
    """One model trained on a sample of a family's series, if together they have enough periods."""

    make: Callable[[int, Frequency], Pooled]  # from the horizon and the frequency
    family: Family
    periods_needed: int


@dataclass(frozen=True)
class Retail:
    """The learner that sees dates and drivers as well as sales, for regular series."""

    periods_needed: int


Candidate = Local | Structural | Learner | Retail

CANDIDATES: dict[str, Candidate] = {
    "Structural": Structural(1),
    "RootStructural": Structural(0.5),
    "LogStructural": Structural(0),
    "LightGBM": Learner(RegularBooster, Family.REGULAR, 800),
    "RetailLightGBM": Retail(5000),
    "SparseLightGBM": Learner(SparseBooster, Family.SPARSE, 1500),
    "AdjustedNetwork": Learner(AdjustedNetwork, Family.REGULAR, 5000),
    "RawNetwork": Learner(RawNetwork, Family.REGULAR, 10_000),
    "NetworkEnsemble": Learner(NetworkEnsemble, Family.REGULAR, 5000),
    "DynamicOptimizedTheta": Local(partial(Rescaled, "DynamicOptimizedTheta"), 0.002),
    "AutoCES": Local(partial(Rescaled, "AutoCES"), 0.02),
    "AutoETS": Local(partial(Rescaled, "AutoETS"), 0.07),
    "AutoARIMA": Local(partial(Rescaled, "AutoARIMA"), 0.5),
    "CrostonClassic": Local(partial(plain, "CrostonClassic")),
    "CrostonSBA": Local(partial(plain, "CrostonSBA")),
    "TSB": Local(partial(plain, "TSB", alpha_d=0.15, alpha_p=0.15)),
    "ADIDA": Local(partial(plain, "ADIDA")),
    "IMAPA": Local(partial(plain, "IMAPA")),
    "Naive": Local(partial(recent_mean, 1)),
    "RecentMean": Local(partial(recent_mean, RECENT_PERIODS)),
    "Zero": Local(Zero),
}
