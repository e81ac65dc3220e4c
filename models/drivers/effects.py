"""What prices, promotions and the calendar do to each series, as it could be known at one origin."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from previsa.models.drivers.calendar import PUBLIC_HOLIDAY, calendar_terms, season_terms
from previsa.models.drivers.closures import closed_periods
from previsa.models.drivers.regression import fit_each
from previsa.models.drivers.shrinkage import shrink
from previsa.models.drivers.terms import Plan, Term
from previsa.models.drivers.yearly import yearly_season
from previsa.models.panel import Panel
from previsa.models.panel.arrays import average
from previsa.models.preparation.demand import atypical_periods

# By season length: the periods that a level is averaged over. It must outlast a promotion.
LEVEL_PERIODS = {4: 5, 7: 35, 12: 9, 52: 13}
LONGEST_HISTORY = 1100
# A term's squared t statistic must pass this. Users name drivers for a reason; the calendar offers many.
CAUTION = {"now": 1.5, "after": 2.0, "rivals": 4.0, "holiday": 3.0, "calendar": 3.0, "season": 1.0}
# A factor under this leaves too little of a period to tell its baseline.
LEAST_FACTOR = 0.15
LARGEST_FACTOR = 50.0
MOST_ATTRIBUTES = 4


@dataclass(frozen=True)
class Effects:
    """Arrays are (series, time), from the panel's first period to the last that is forecast."""

    factor: np.ndarray  # sales over the baseline that the candidates forecast; 0 where nothing sells
    uplift: np.ndarray  # the part of it that is due to drivers' leaving their regular level
    season: np.ndarray  # what is left in the baseline, for filling in unknown periods
    plans: list[Plan]
    terms: list[Term]
    coefficients: np.ndarray  # (series, term)
    errors: np.ndarray  # their standard errors

    def take(self, rows: np.ndarray) -> "Effects":
        """For forecasting `rows`, which needs none of the regression."""
        plans, nothing = [plan.take(rows) for plan in self.plans], np.empty((len(rows), 0))
        return Effects(self.factor[rows], self.uplift[rows], self.season[rows], plans, [], nothing, nothing)


def learn_effects(
    panel: Panel, length: int, span: int, region: str | None, with_calendar: bool = True
) -> Effects:
    """From the sales of the first `length` periods alone, for `span` periods."""
    frequency, width = panel.frequency, LEVEL_PERIODS[panel.frequency.season_length]
    periods = frequency.periods(panel.periods[0], span)
    plans = [Plan.of(driver, length, span, frequency) for driver in panel.drivers]
    sales, families = np.maximum(panel.observed[:, :length], 0).astype(np.float32), _families(panel)
    volumes = np.nan_to_num(average(sales)).astype(float)
    terms = [term for plan in plans for term in plan.terms(frequency)]
    terms += [term for plan in plans for term in plan.rival_terms(families, volumes, length)]
    terms += calendar_terms(periods, frequency, region) if with_calendar else []
    terms += season_terms(span, frequency)
    closed = closed_periods(
        sales, _kinds_of_period(plans, terms, periods, with_calendar and frequency.days == 1), span, 3 * width
    )
    sales[closed[:, :length]] = np.nan
    # An outage that nobody flagged, or a launch order, is no effect of its date.
    sales[atypical_periods(panel.values[:, :length], frequency)] = np.nan
    first = max(length - LONGEST_HISTORY, 0)
    caution = np.array([CAUTION[term.role] for term in terms])
    fit = partial(fit_each, sales[:, first:], terms, first, width, families)
    # A slow mover's own best fit is wild, and the likelihood around it misleads. So it is taken again.
    coefficients, errors = shrink(
        fit(shrink(fit(), families, caution, exceptions=False)[0]), families, caution
    )

    def factor_of(*roles: str) -> np.ndarray:
        total = np.zeros((len(sales), span), np.float32)
        for term, effect in zip(terms, coefficients.T.astype(np.float32), strict=True):
            if term.role in roles:
                total += effect[:, None] * term.values
        return np.exp(np.clip(total, -np.log(LARGEST_FACTOR), np.log(LARGEST_FACTOR)))

    uplift, season = factor_of("now", "after", "rivals"), factor_of("season")
    factor = uplift * factor_of("holiday", "calendar")
    if frequency.days and with_calendar:
        weekdays = season[:, :length] if frequency.days == 1 else 1
        common, own = yearly_season(sales / (factor[:, :length] * weekdays), periods, frequency)
        # A week's own peak is too often a promotion that came twice, so the candidates judge it.
        factor, season = (factor * common * own, season) if frequency.days == 1 else (factor * common, own)
    return Effects(factor * ~closed, uplift, season, plans, terms, coefficients, errors)


def _kinds_of_period(
    plans: Sequence[Plan], terms: Sequence[Term], periods: pd.DatetimeIndex, by_weekday: bool
) -> Iterator[np.ndarray]:
    """Those in which a series may be closed, with what the user says before what the calendar does."""
    yield from (
        plan.driver.values == 0 for plan in plans if plan.driver.kind != "price" and plan.regular.any()
    )
    yield from (
        plan.driver.values == 1 for plan in plans if plan.driver.kind == "flag" and not plan.regular.any()
    )
    if by_weekday:
        yield from ((periods.weekday == day)[None] for day in range(7))
        yield from (
            term.values > 0
            for term in terms
            if term.role == "holiday" and term.name.startswith(PUBLIC_HOLIDAY)
        )


def _families(panel: Panel) -> list[np.ndarray]:
    """Codes for each attribute that groups series, the coarsest first."""
    codes = [pd.factorize(labels, sort=True)[0] for labels in panel.attributes.values()]
    useful = [one for one in codes if 1 < one.max() + 1 <= len(one) / 2]
    return sorted(useful, key=np.max)[:MOST_ATTRIBUTES]
