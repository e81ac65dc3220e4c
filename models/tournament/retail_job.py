"""The job of the learner that sees dates and drivers."""

from dataclasses import dataclass

import numpy as np

from previsa.models.candidates.retail import RetailBooster
from previsa.models.drivers.effects import Effects
from previsa.models.panel import Panel
from previsa.models.panel.origins import Origins
from previsa.models.tournament.fitting import FAILED, Fitted, Trained, raised
from previsa.models.tournament.pooling import BACKTEST_EFFORT


@dataclass(frozen=True)
class RetailJob:
    """Trains at the job's oldest origin, unless the `kept` model fits, and applies that at later ones."""

    name: str
    panel: Panel
    effects: Effects  # of the job's block of origins
    needed: np.ndarray  # (series, origin)
    origins: Origins
    kept: Trained | None = None

    @property
    def rows(self) -> np.ndarray:
        return np.arange(len(self.needed))

    def run(self) -> Fitted:
        paths = np.full((*self.needed.shape, self.origins.steps), np.nan)
        wanted, is_present = np.flatnonzero(self.needed.any(axis=0)), self.needed[:, -1].any()
        booster = RetailBooster(self.panel, self.effects, self.origins.lengths[wanted[0]], self.origins.steps)
        try:
            trained = (
                self.kept if is_present and self.kept and self.kept.signature == booster.signature else None
            )
            trained = trained or Trained(
                booster.signature, booster.train(1.0 if is_present else BACKTEST_EFFORT)
            )
            for at in wanted:
                rows = np.flatnonzero(self.needed[:, at])
                paths[rows, at] = booster.forecast(trained.model, rows, self.origins.lengths[at])
        except Exception as error:  # the other candidates can still forecast these series
            paths[self.needed] = FAILED
            failed = np.flatnonzero(self.needed.any(axis=1))
            return Fitted({self.name: paths}, {(row, self.name): raised(error) for row in failed.tolist()})
        return Fitted({self.name: paths}, {}, trained={self.name: trained} if is_present else {})
