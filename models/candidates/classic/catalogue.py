"""The classic models by name."""

from collections.abc import Callable, Iterable

import numpy as np
from statsforecast import models as library

from previsa.models.candidates.classic.base import Library, Model, Seasonal
from previsa.models.candidates.classic.bats import BATS, TBATS
from previsa.models.candidates.classic.hybrid import HYBRID_MEMBERS, Hybrid, hybrid_mean
from previsa.models.candidates.classic.neural import NeuralAR
from previsa.models.candidates.classic.regression import TrendSeasonRegression
from previsa.models.candidates.classic.spline import CubicSpline


def _structural(season: int) -> Model:
    model = library.UCM(level="local linear trend", seasonal=season if season > 1 else None)
    # The first season and the slope go to fixing the states; the variances need some more.
    return Library(model, shortest=season + 5, rescale=True)


def _stl(season: int, adjusted: object) -> Model:
    return Seasonal(Library(library.MSTL(season, adjusted), rescale=True), season)


def _holt_winters(season: int, form: str) -> Model:
    # statsforecast's HoltWinters may damp the trend, which the method of this name does not.
    return Seasonal(Library(library.AutoETS(season, form, damped=False), rescale=True), season)


_CLASSIC: dict[str, Callable[[int], Model]] = {
    "AutoARIMA": lambda season: Library(library.AutoARIMA(season_length=season), shortest=3, rescale=True),
    "AutoETS": lambda season: Library(library.AutoETS(season), shortest=7, rescale=True),
    "NeuralAR": NeuralAR,
    "TBATS": TBATS,
    "BATS": BATS,
    "STL-ETS": lambda season: _stl(season, library.AutoETS(model="ZZN")),
    "STL-ARIMA": lambda season: _stl(season, library.AutoARIMA()),
    "UCM": _structural,
    "HistoricAverage": lambda _: Library(library.HistoricAverage()),
    "Naive": lambda _: Library(library.Naive()),
    "SeasonalNaive": lambda season: Library(library.SeasonalNaive(season), shortest=season),
    "RandomWalk": lambda _: Library(library.Naive()),
    "RandomWalkWithDrift": lambda _: Library(library.RandomWalkWithDrift(), shortest=2),
    "CubicSpline": lambda _: CubicSpline(),
    "Theta": lambda season: Library(library.Theta(season), shortest=4, rescale=True),
    "CrostonClassic": lambda _: Library(library.CrostonClassic()),
    "TrendSeasonRegression": TrendSeasonRegression,
    "Hybrid": lambda season: Hybrid({name: MODELS[name](season) for name in HYBRID_MEMBERS}),
}
CLASSIC = tuple(_CLASSIC)
MODELS: dict[str, Callable[[int], Model]] = _CLASSIC | {
    "HoltWintersAdditive": lambda season: _holt_winters(season, "AAA"),
    "HoltWintersMultiplicative": lambda season: _holt_winters(season, "MAM"),
}
# These take more than about 50 ms a fit on three years of months.
SLOW = frozenset({"AutoARIMA", "NeuralAR", "TBATS", "BATS", "STL-ARIMA", "Hybrid"})


def forecast_all(
    names: Iterable[str], y: np.ndarray, h: int, season_length: int
) -> dict[str, np.ndarray | Exception]:
    """Each model's forecast, or what it raised. The hybrid shares its members' fits."""
    results: dict[str, np.ndarray | Exception] = {}

    def result(name: str) -> np.ndarray | Exception:
        if name not in results:
            model = MODELS[name](season_length)
            try:
                results[name] = (
                    hybrid_mean({member: result(member) for member in HYBRID_MEMBERS})
                    if isinstance(model, Hybrid)
                    else model.forecast(y, h)["mean"]
                )
            except Exception as failure:  # statsforecast raises plain Exception
                results[name] = failure
        return results[name]

    return {name: result(name) for name in names}
