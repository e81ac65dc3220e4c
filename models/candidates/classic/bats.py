"""BATS and TBATS: the choice, by AIC, of transformation, trend, season and ARMA errors."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from statsforecast.models import AutoARIMA

from previsa.models.candidates.classic.base import Model, require_length, require_variation, typical_size
from previsa.models.candidates.classic.state_space import Fit, Form, estimate, evaluate, starting_values

# A form must leave this share of the history unspent, or AIC rewards it for interpolating.
UNSPENT = 1 / 3


@dataclass(frozen=True)
class BATS(Model):
    season_length: int

    def extend(self, y: np.ndarray, h: int) -> np.ndarray:
        require_length(y, 6)
        require_variation(y)
        unit = typical_size(y)
        return self.select(y / unit).forecast(h) * unit

    def select(self, y: np.ndarray) -> Fit:
        seasons = [Form(), *self.seasonal_forms(y)] if self.season_length > 1 else [Form()]
        best = _best(fit for season in seasons for fit in _fit_variants(season, y))
        return _best([best, _with_arma_errors(best, y)])

    def seasonal_forms(self, y: np.ndarray) -> list[Form]:
        return [Form(self.season_length)]


@dataclass(frozen=True)
class TBATS(BATS):
    """statsforecast's AutoTBATS takes seconds on three years of months, more than all the rest together."""

    def seasonal_forms(self, y: np.ndarray) -> list[Form]:
        """The number of harmonics that does best as a fixed season, around a slow or a quick level."""
        counts = range(1, (self.season_length + 1) // 2) or [1]
        forms = [Form(self.season_length, count, box_cox) for count in counts for box_cox in _transforms(y)]
        trials = [
            evaluate(form, starting_values(form) | {"alpha": np.array([alpha])}, y)
            for form in forms
            if _identified(form, y)
            for alpha in (0.05, 0.3, 0.8)
        ]
        return [_best(trials).form] if any(trials) and len(y) > self.season_length else []


def _fit_variants(season: Form, y: np.ndarray) -> Iterable[Fit | None]:
    for box_cox in _transforms(y):
        fit = None
        for trend, damped in ((False, False), (True, False), (True, True)):
            form = replace(season, box_cox=box_cox, trend=trend, damped=damped)
            if _identified(form, y):
                fit = estimate(form, y, fit.values if fit else {})
                yield fit


def _with_arma_errors(fit: Fit, y: np.ndarray) -> Fit | None:
    search = AutoARIMA(d=0, seasonal=False, allowmean=False, start_p=0, start_q=0, approximation=True)
    ar, ma = search.fit(fit.errors / typical_size(fit.errors)).model_["arma"][:2]
    form = replace(fit.form, ar=ar, ma=ma)
    return estimate(form, y, fit.values) if (ar or ma) and _identified(form, y) else None


def _transforms(y: np.ndarray) -> tuple[bool, ...]:
    return (False, True) if y.min() > 0 else (False,)


def _identified(form: Form, y: np.ndarray) -> bool:
    return form.estimated <= (1 - UNSPENT) * len(y)


def _best(fits: Iterable[Fit | None]) -> Fit:
    return min((fit for fit in fits if fit), key=lambda fit: fit.aic)
