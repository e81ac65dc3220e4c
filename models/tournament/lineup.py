"""Which candidates enter, for which series, and with what weight before any evidence."""

import copy
import inspect
import pkgutil
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from previsa.errors import SettingsError, suggest
from previsa.models.candidates import CANDIDATES, Candidate, Classic, Learner, Local, Retail
from previsa.models.panel.periods import MONTHLY, Frequency
from previsa.models.preparation.demand import Family
from previsa.settings.forecasting import ForecastSettings

# Stands in, under its own name, when none of a series' candidates gives a forecast.
FALLBACK = "RecentMean"
ONE_WINNER = ("classic", "grid")
SLOW_SECONDS = 0.05
_ALIVE = (1.0, 1.0, 1.0, 0.0)
_QUICK_CLASSIC = (
    "HistoricAverage",
    "Naive",
    "SeasonalNaive",
    "RandomWalkWithDrift",
    "Theta",
    "CrostonClassic",
    "TrendSeasonRegression",
    "STL-ETS",
)

_SPARSE = {
    "IMAPA": 2.0,
    "ADIDA": 1.0,
    "TSB": 2.0,
    "CrostonSBA": 0.2,
    "CrostonClassic": 0.1,
    "Structural": 2.0,
}
_FAST = {"Structural": 1.0, "LogStructural": 1.0, "LightGBM": 1.5}
_DEFAULT = _FAST | {"RootStructural": 1.0, "LightGBM": 2.0, "DynamicOptimizedTheta": 0.5}
_DEFAULT |= {"AdjustedNetwork": 2.0, "RawNetwork": 1.0}
_THOROUGH = {name: prior for name, prior in _DEFAULT.items() if name != "AdjustedNetwork"}
_THOROUGH |= {"NetworkEnsemble": 2.5, "AutoCES": 0.4, "AutoETS": 0.4, "AutoARIMA": 0.7}
PRIORS = {
    preset: {
        Family.REGULAR: regular,
        Family.SPARSE: sparse,
        Family.PLAIN: {"Naive": 1.0, "RecentMean": 1.0},
        Family.DEAD: {"Zero": 1.0},
    }
    for preset, regular, sparse in (
        ("fast", _FAST, _SPARSE),
        ("default", _DEFAULT, _SPARSE | {"SparseLightGBM": 3.0}),
        ("thorough", _THOROUGH, _SPARSE | {"SparseLightGBM": 3.0}),
    )
}
# For regular series by the days in a period, in place of the above. Retail sales are skewed, and the networks
# earned no weight on the windows before the scored ones of Rossmann, pasta, orange juice and VN2.
RETAIL_PRIORS = {
    1: {"RetailLightGBM": 5.0, "LogStructural": 1.0},
    7: {"RetailLightGBM": 3.0, "LogStructural": 2.0, "RootStructural": 0.7},
}


@dataclass(frozen=True)
class Entrant:
    name: str
    candidate: Candidate
    priors: tuple[float, ...]  # by Family; zero where it does not enter
    listed: bool = False  # by the user, in place of a preset's candidates

    @property
    def seconds(self) -> float:
        return self.candidate.seconds if isinstance(self.candidate, Local) else 0.0

    @property
    def parameters(self) -> str:
        return self.candidate.parameters if isinstance(self.candidate, Local) else ""


def line_up(
    settings: ForecastSettings, own_models: Sequence[Any] = (), frequency: Frequency = MONTHLY
) -> list[Entrant]:
    """The user's list if there is one, else the preset's. The grid names its own candidates."""
    if settings.models or own_models:
        return _listed(settings, own_models)
    if settings.preset == "grid":
        return []
    if settings.preset == "classic":
        from previsa.models.candidates.classic import CLASSIC

        return [Entrant(name, _classic(name), _ALIVE) for name in CLASSIC]
    priors = PRIORS[settings.preset]
    if frequency.days:
        others = priors[Family.REGULAR] if settings.preset == "thorough" else {}
        priors = priors | {Family.REGULAR: others | RETAIL_PRIORS[frequency.days]}
    names = dict.fromkeys(name for family in Family for name in priors[family])
    return [
        Entrant(name, CANDIDATES[name], tuple(priors[family].get(name, 0.0) for family in Family))
        for name in names
    ]


def quick_entrants(entrants: list[Entrant]) -> list[Entrant]:
    """Those cheap enough to fit at every backtest origin. Quick classic models make up for the rest."""
    quick = [entrant for entrant in entrants if entrant.seconds <= SLOW_SECONDS]
    if quick and len(quick) == len(entrants):
        return quick
    own = [entrant for entrant in quick if not isinstance(entrant.candidate, Classic)]
    return own + [Entrant(name, _classic(name), _ALIVE) for name in _QUICK_CLASSIC]


def _listed(settings: ForecastSettings, own_models: Sequence[Any]) -> list[Entrant]:
    if settings.preset == "grid":
        raise SettingsError('The preset "grid" has its own candidates. Leave out "models", or change preset.')
    named = [_by_name(name, settings.preset) for name in dict.fromkeys(settings.models)]
    named += [_own(model) for model in own_models]
    names = [name for name, _ in named]
    if twice := [name for name in names if names.count(name) > 1]:
        raise SettingsError(f'Two models are called "{twice[0]}". Give one of them another `alias`.')
    return [Entrant(name, candidate, _even_priors(candidate), listed=True) for name, candidate in named]


def _even_priors(candidate: Candidate) -> tuple[float, ...]:
    if isinstance(candidate, Local):
        return (1.0,) * len(Family)
    if isinstance(candidate, Retail):
        return tuple(float(family == Family.REGULAR) for family in Family)
    suited = [candidate.family] if isinstance(candidate, Learner) else [Family.REGULAR, Family.SPARSE]
    return tuple(float(family in suited) for family in Family)


def _by_name(name: str, preset: str) -> tuple[str, Candidate]:
    if ":" in name:
        try:
            return _own(pkgutil.resolve_name(name))
        except (ImportError, AttributeError, ValueError) as error:
            raise SettingsError(
                f'Cannot load the model "{name}": {error}\nInstall its package, or put it on PYTHONPATH.'
            ) from None
    if name in CANDIDATES and preset not in ONE_WINNER:
        return name, CANDIDATES[name]
    from previsa.models.candidates.classic import MODELS

    if name in MODELS:
        return name, _classic(name)
    if name not in CANDIDATES:
        known = sorted({*CANDIDATES, *MODELS})
        raise SettingsError(f'Unknown model "{name}".{suggest(name, known)}\nKnown: {", ".join(known)}.')
    if not isinstance(CANDIDATES[name], Local):
        raise SettingsError(f'"{name}" learns from many series, and the preset "{preset}" fits each alone.')
    return name, CANDIDATES[name]


def _classic(name: str) -> Local:
    from previsa.models.candidates.classic import SLOW

    slow = name in SLOW or name in ("AutoETS", "UCM")
    return Classic(partial(_make_classic, name), 0.3 if slow else 0.005)


def _make_classic(name: str, season: int) -> Any:
    from previsa.models.candidates.classic import MODELS

    return MODELS[name](season)


def _own(model: Any) -> tuple[str, Local]:
    """`model` is an object with forecast(y, h), or with fit(y) and predict(h); or a class of such objects."""
    kind = model if inspect.isclass(model) else type(model)
    if not (hasattr(model, "forecast") or (hasattr(model, "fit") and hasattr(model, "predict"))):
        raise SettingsError(
            f"{kind.__name__} is not a model: it needs forecast(y, h), or fit(y) and predict(h), "
            'returning {"mean": ...} as those of statsforecast do.'
        )
    return str(getattr(model, "alias", None) or kind.__name__), Local(
        partial(_make_own, model), 0.02, _parameters(model), _takes_drivers(model)
    )


def _takes_drivers(model: Any) -> bool:
    """All of statsforecast's models accept X, and say whether they use it."""
    arguments = inspect.signature(getattr(model, "forecast", None) or model.fit).parameters
    is_theirs = (model if inspect.isclass(model) else type(model)).__module__.startswith("statsforecast")
    return bool(getattr(model, "uses_exog", False)) or ("X" in arguments and not is_theirs)


def _parameters(model: Any) -> str:
    """The plain attributes of a user's object. The text of any other may differ from run to run."""
    attributes = {} if inspect.isclass(model) else getattr(model, "__dict__", {})
    return repr(sorted((name, value) for name, value in attributes.items() if _is_plain(value)))


def _is_plain(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    return isinstance(value, str | int | float | None)


def _make_own(model: Any, season: int) -> Any:
    if not inspect.isclass(model):
        return copy.deepcopy(model)
    seasonal = "season_length" in inspect.signature(model).parameters
    return model(**{"season_length": season} if seasonal else {})
