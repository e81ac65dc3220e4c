"""What the newest backtest shows the monitor: how large errors are, and how fast the forecaster gives way."""

from dataclasses import dataclass

import numpy as np

from previsa.models.monitoring.evidence import telling_sales
from previsa.models.panel import Panel
from previsa.models.panel.arrays import ages, average, last, median, ratio
from previsa.models.panel.origins import CONSECUTIVE
from previsa.models.tournament import Tournament
from previsa.models.uncertainty.error_scale import UNSETTLED_PERIODS

# The periods for which a revision of the forecast is held back.
HELD_PERIODS = 3
# A revision of more deviations than this is no slow giving way: the plan or the history has changed.
_LARGEST_REVISION = 2.0
_NOISE_PERIODS, _FEWEST_NOISE_PERIODS, _LARGEST_NOISE_FACTOR = 60, 18, 1.5


@dataclass(frozen=True)
class Recent:
    """The last periods of the backtest, and then the first one to come."""

    sales: np.ndarray  # (series, period)
    forecast: np.ndarray  # (series, period, step)
    mean: np.ndarray
    scale: np.ndarray

    @classmethod
    def of(cls, tournament: Tournament, panel: Panel) -> "Recent":
        count = min(CONSECUTIVE, len(panel.periods))
        latest = np.s_[:, -count - HELD_PERIODS - 1 :, : HELD_PERIODS + 1]
        names, lengths = ("paths", "means", "settled_scales"), tournament.origins.lengths[latest[1]]
        past = tournament.past.read(lambda shard: {name: getattr(shard, name)[latest] for name in names})
        by_period = forecast, mean, scale = np.full(
            (3, len(panel.ids), count + 1, HELD_PERIODS + 1), np.nan, np.float32
        )
        for origin, length in enumerate(lengths - len(panel.periods) + count):
            for step in range(max(-length, 0), min(past["paths"].shape[2], count + 1 - length)):
                by_period[:, :, length + step, step] = [past[name][:, origin, step] for name in names]
        # The steps beyond the horizon are only there for the repair.
        scale[:, :, tournament.settled_scale.shape[1] :] = np.nan
        scale[:, -1, 0] = tournament.settled_scale[:, 0]
        sales = np.pad(telling_sales(panel, count), ((0, 0), (0, 1)), constant_values=np.nan)
        return cls(sales, forecast, mean, scale)

    def held_back(self, lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What to take off each one-step forecast, and the factor by which that widens its error.

        A forecaster follows a shift, and so hides it. Its forecast from `lags` (series, period) periods
        earlier does not, but that one is also worse where the level wanders anyway. With g the ratio of
        their expected errors so far, the share g⁻⁴ of the revision is held back: all of it for a steady
        series, and next to none for a random walk, whose errors would otherwise run in streaks.
        """
        paired = np.isfinite(self.scale + self.scale[:, :, :1])
        older, newer = (
            np.where(paired, part**2, 0).cumsum(axis=1) for part in (self.scale, self.scale[:, :, :1])
        )
        earlier, g2 = (
            np.take_along_axis(values, lags[:, :, None], axis=2)[:, :, 0]
            for values in (self.forecast, np.maximum(ratio(older, newer), 1))
        )
        revision = self.forecast[:, :, 0] - earlier
        held = (np.abs(revision) <= _LARGEST_REVISION * self.scale[:, :, 0]) & np.isfinite(g2)
        return np.where(held, revision / g2**2, 0), np.where(held, np.sqrt(1 + (g2 - 1) / g2**4), 1)

    def noise_factor(self, panel: Panel, regular: np.ndarray) -> np.ndarray:
        """(series, period): moves each scale halfway, in logs, to what years of the history suggest.

        A scale rests mostly on recent errors, and is some 20% off. A series whose scale is too large is
        deaf, and one whose scale is too small takes the others' share of false alarms.
        """
        season, periods = panel.frequency.season_length, self.sales.shape[1]
        span = _NOISE_PERIODS + season
        history = last(panel.observed, span + UNSETTLED_PERIODS + periods - 1)
        scale = self.scale[:, :, 0]
        usual = ratio(np.nancumsum(scale, axis=1), np.isfinite(scale).cumsum(axis=1))
        factor = np.ones(scale.shape)
        for period in range(periods):
            known = history[:, period : period + span]
            seasonal = known[:, season:] - known[:, :-season]
            # Changes from the period before hold the season too, so they win only by a margin.
            noise = np.minimum(
                average(np.abs(seasonal - average(seasonal)[:, None])), 1.3 * average(np.abs(np.diff(known)))
            )
            relative = ratio(noise, usual[:, period])
            rows = regular & (ages(seasonal) >= _FEWEST_NOISE_PERIODS) & (relative > 0)
            if rows.any():
                factor[rows, period] = np.sqrt(relative[rows] / median(relative[rows]))
        return np.clip(factor, 1 / _LARGEST_NOISE_FACTOR, _LARGEST_NOISE_FACTOR)
