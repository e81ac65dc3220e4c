"""The plain mean of six of the classic models."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from previsa.models.candidates.classic.base import Model

# STL-ETS is first because it needs the most history: a short series then fails before the costly fits.
HYBRID_MEMBERS = ("STL-ETS", "AutoETS", "Theta", "NeuralAR", "AutoARIMA", "TBATS")


@dataclass(frozen=True)
class Hybrid(Model):
    members: Mapping[str, Model]

    def extend(self, y: np.ndarray, h: int) -> np.ndarray:
        return hybrid_mean({name: model.forecast(y, h)["mean"] for name, model in self.members.items()})


def hybrid_mean(forecasts: Mapping[str, np.ndarray | Exception]) -> np.ndarray:
    """The hybrid from forecasts already made. A mean of fewer members would be another model."""
    members = []
    for name in HYBRID_MEMBERS:
        forecast = forecasts.get(name, ValueError("it was not fitted"))
        if isinstance(forecast, Exception):
            raise ValueError(f"its member {name} failed: {forecast}")
        members.append(forecast)
    return np.mean(members, axis=0)
