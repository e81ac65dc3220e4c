"""The models of the classic one-winner selection (Gonzaga 2016), and the two Holt-Winters forms."""

from previsa.models.candidates.classic.catalogue import CLASSIC, MODELS, SLOW, forecast_all
from previsa.models.candidates.classic.hybrid import HYBRID_MEMBERS, hybrid_mean

__all__ = ["CLASSIC", "HYBRID_MEMBERS", "MODELS", "SLOW", "forecast_all", "hybrid_mean"]
