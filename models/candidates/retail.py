"""LightGBM for days and weeks. It multiplies a plain forecast: the recent level times the effects.

The loss is absolute, so it forecasts a median. An example is a row, the number of its periods that are
known, and a later period. Features that would let the trees recognise a date, such as what all series were
doing then, are left out: they repeat that date's luck.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from previsa.models.candidates.boosting import PREDICTED_AT_ONCE, REPEATABLE
from previsa.models.candidates.features import FEATURE_VERSION
from previsa.models.drivers.effects import LEAST_FACTOR, Effects
from previsa.models.panel import Panel
from previsa.models.panel.arrays import ratio

# These were set on windows before the scored ones of Rossmann, pasta, orange juice and VN2.
EXAMPLES = 150_000
ROUNDS = 120
PARAMETERS = {
    "objective": "l1",
    "learning_rate": 0.12,
    "num_leaves": 40,
    "min_data_in_leaf": 100,
    "feature_fraction": 0.5,
}
# By season length: the latest periods that make the recent level, and the other stretches that are averaged.
RECENT = {4: 3, 7: 28, 12: 6, 52: 8}
STRETCHES = {4: (1, 2, 8), 7: (1, 3, 7, 14, 91, 364), 12: (1, 2, 3, 12, 24), 52: (1, 2, 3, 5, 16, 52)}
# The level is half the recent one, and half that of a stretch this many times as long.
LONG = 6
# With fewer years, the day of the year names one date, not a season.
YEARS_FOR_A_SEASON = 3
LARGEST_MULTIPLE = 20.0


@dataclass(frozen=True)
class RetailBooster:
    panel: Panel
    effects: Effects
    length: int  # of the history that it is trained on
    steps: int

    @property
    def signature(self) -> str:
        first = np.zeros(1, int)
        width = self._describe(first, first + 1, first + 1)[0].shape[1]
        return (
            f"features {FEATURE_VERSION}, {width} inputs, {[plan.driver.name for plan in self.effects.plans]}"
        )

    def train(self, effort: float) -> bytes:
        import lightgbm

        random = np.random.default_rng(0)
        rows, targets = np.nonzero(~np.isnan(self._adjusted[:, 1 : self.length]))
        recency = 1 / (self.length - targets + self.panel.frequency.periods_a_year)
        count = min(int(effort * EXAMPLES), len(rows) * min(self.steps, 4))
        chosen = random.choice(len(rows), count, p=recency / recency.sum())
        rows, targets = rows[chosen], targets[chosen] + 1
        features, base = self._describe(
            rows, targets - random.integers(np.minimum(self.steps, targets)), targets
        )
        usable = base > 0
        multiple = np.clip(self.panel.values[rows, targets][usable] / base[usable], 0, LARGEST_MULTIPLE)
        rounds = int(ROUNDS * (min(count, len(np.unique(chosen)) * 2) / EXAMPLES) ** 0.5)
        trees = lightgbm.train(PARAMETERS | REPEATABLE, lightgbm.Dataset(features[usable], multiple), rounds)
        return trees.model_to_string().encode()

    def forecast(self, model: bytes, rows: np.ndarray, length: int) -> np.ndarray:
        """(row, step) from the first `length` periods, with the effects in."""
        import lightgbm

        trees, parts = lightgbm.Booster(model_str=model.decode()), []
        for some in np.array_split(rows, len(rows) * self.steps // PREDICTED_AT_ONCE + 1):
            targets = np.tile(length + np.arange(self.steps), len(some))
            features, base = self._describe(
                np.repeat(some, self.steps), np.full(len(targets), length), targets
            )
            sells = base > 0
            if sells.any():
                base[sells] *= np.maximum(trees.predict(features[sells], num_threads=1), 0)
            parts.append(base)
        return np.concatenate(parts).reshape(len(rows), self.steps)

    @cached_property
    def _shape(self) -> np.ndarray:
        return self.effects.factor * self.effects.season

    @cached_property
    def _adjusted(self) -> np.ndarray:
        """(series, time): sales without effects and season; NaN where they tell nothing."""
        sales = np.maximum(self.panel.observed, 0).astype(np.float32)[:, : self._shape.shape[1]]
        shape = self._shape[:, : sales.shape[1]]
        return sales / np.where(shape >= LEAST_FACTOR, shape, np.nan)

    @cached_property
    def _running_sums(self) -> dict[str, np.ndarray]:
        known, sales = ~np.isnan(self._adjusted), np.nan_to_num(self._adjusted)
        parts = {"count": known, "sales": sales, "root": np.sqrt(sales), "zero": known & (sales == 0)}
        return {
            name: np.pad(part.cumsum(axis=1, dtype=float), ((0, 0), (1, 0))) for name, part in parts.items()
        }

    @cached_property
    def _departures(self) -> list[np.ndarray]:
        return [plan.departure for plan in self.effects.plans]

    @cached_property
    def _dates(self) -> list[np.ndarray]:
        frequency = self.panel.frequency
        dates = frequency.periods(self.panel.periods[0], self._shape.shape[1])
        is_seasonal = self.length >= YEARS_FOR_A_SEASON * frequency.periods_a_year
        wanted = {"dayofyear": is_seasonal, "day": frequency.days, "weekday": frequency.days == 1}
        return [getattr(dates, name).to_numpy() for name in wanted if wanted[name]]

    def _mean(self, rows: np.ndarray, ends: np.ndarray, count: int, of: str = "sales") -> np.ndarray:
        """Over the `count` periods before each end."""
        sums, counts = self._running_sums[of], self._running_sums["count"]
        last, first = (rows * counts.shape[1] + np.maximum(end, 0) for end in (ends, ends - count))
        return ratio(sums.take(last) - sums.take(first), counts.take(last) - counts.take(first))

    def _describe(
        self, rows: np.ndarray, ends: np.ndarray, targets: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """(example, feature), and the plain forecast."""
        # Forecasts from one origin share what is known at it.
        starts = np.flatnonzero(np.diff(rows * (ends.max() + 1) + ends, prepend=-1))
        known = np.repeat(self._known(rows[starts], ends[starts]), np.diff(starts, append=len(rows)), axis=1)
        level, shape = known[0], self._shape[rows, targets]
        columns = [targets - ends, *known, *self._earlier(rows, ends, targets, level), shape]
        columns += [self.effects.season[rows, targets], self.effects.uplift[rows, targets]]
        columns += [_at(self.effects.factor, rows, targets + side) for side in (-2, -1, 1, 2)]
        columns += [date[targets] for date in self._dates]
        for values in self._departures:
            own = rows if len(values) > 1 else 0 * rows
            now = values[own, targets]
            columns += [now, *(now - _at(values, own, targets + side) for side in (-1, 1))]
            columns.append(_at(values, own, ends - 1))
        return np.array(columns, np.float32).T, level * shape

    def _known(self, rows: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """(feature, example): the level, and against it the means, skew and zeros of the latest periods."""
        season = self.panel.frequency.season_length
        short, long, ever = (
            self._mean(rows, ends, count) for count in (RECENT[season], LONG * RECENT[season], ends.max())
        )
        long = np.where(long > 0, long, np.nan_to_num(ever))
        level = np.where(np.isnan(short), long, (short + long) / 2)
        columns = [level, ratio(short, level)]
        columns += [ratio(self._mean(rows, ends, count), level) for count in STRETCHES[season]]
        for count in (RECENT[season], LONG * RECENT[season]):
            columns += [
                ratio(self._mean(rows, ends, count, "root") ** 2, level),
                self._mean(rows, ends, count, "zero"),
            ]
        return np.array(columns)

    def _earlier(
        self, rows: np.ndarray, ends: np.ndarray, targets: np.ndarray, level: np.ndarray
    ) -> list[np.ndarray]:
        """The same time last year against the level of its own days, and the same weekday of late."""
        frequency, step = self.panel.frequency, targets - ends
        year, recent = frequency.periods_a_year, RECENT[frequency.season_length]
        back, near = year * (step // year + 1), max(recent // 8, 1)
        around = self._mean(rows, np.minimum(targets - back + near + 1, ends), 2 * near + 1)
        columns = [
            ratio(around, self._mean(rows, end, count))
            for end, count in ((ends - back, recent), (ends, year))
        ]
        columns.append(ratio(_at(self._adjusted, rows, targets - back), around))
        if frequency.days == 1:
            weeks = np.array([_at(self._adjusted, rows, ends + step % 7 - 7 * week) for week in range(1, 7)])
            columns += [
                ratio(weeks[0], level),
                ratio(np.nansum(weeks, axis=0), level * (weeks >= 0).sum(axis=0)),
            ]
        return columns


def _at(values: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    inside = (columns >= 0) & (columns < values.shape[1])
    return np.where(inside, values[rows, columns * inside], np.nan)
