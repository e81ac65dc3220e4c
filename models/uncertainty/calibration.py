"""From a backtest to the distribution at each of its origins."""

from dataclasses import dataclass

import numpy as np

from previsa.models.panel import Panel
from previsa.models.panel.origins import Origins
from previsa.models.uncertainty.distribution import Distribution
from previsa.models.uncertainty.error_shape import ErrorShape


@dataclass(frozen=True)
class Calibration:
    panel: Panel
    origins: Origins
    paths: np.ndarray  # (series, origin, step)
    actuals: np.ndarray
    scale: np.ndarray

    def at(self, origin: int) -> Distribution:
        share = self.origins.hindsight()[:, origin].reshape(self.paths.shape[1:])
        errors = np.where(share > 0, self.actuals - self.paths, np.nan)
        sold = np.nan_to_num(self.panel.values[:, : self.origins.lengths[origin]])
        point, whole = np.nan_to_num(self.paths[:, origin]), (sold == np.round(sold)).all(axis=1)
        shape = ErrorShape.learn(self.paths, errors, self.scale, share)
        return Distribution(self.panel.ids, whole, point, point, self.scale[:, origin], shape)
