"""A comparison of forecasts: its measures, tests and verdict."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from previsa.console import counted
from previsa.models.evaluation.comparison import measures
from previsa.models.evaluation.comparison.anova import SIGNIFICANCE, OneWay, RepeatedMeasures, one_way
from previsa.models.evaluation.comparison.chance import ENOUGH_PERIODS
from previsa.models.panel.periods import Frequency

OURS, STATISTICAL = "previsa", "previsa_statistical"


@dataclass(frozen=True)
class Comparison:
    errors: pd.DataFrame  # a row for each contestant, series and period
    groupings: dict[str, pd.Series]
    basis: str  # which of our forecasts took part
    left_out: dict[str, pd.DataFrame]
    frequency: Frequency

    @cached_property
    def overall(self) -> pd.DataFrame:
        return measures.measure(self.errors).assign(points=measures.points_by_rank(self.errors))

    def by(self, grouping: str) -> pd.DataFrame:
        return measures.measure(self.errors, self.groupings[grouping].rename("group"))

    @cached_property
    def intervals(self) -> pd.DataFrame:
        return measures.intervals(self.errors)

    @cached_property
    def gaps(self) -> pd.DataFrame:
        return measures.paired_gaps(self.errors)

    @cached_property
    def leads(self) -> pd.DataFrame:
        return measures.leads(self.errors)

    @cached_property
    def anova(self) -> OneWay | None:
        return one_way(measures.by_series(self.errors, "relative"))

    @cached_property
    def repeated(self) -> RepeatedMeasures | None:
        return measures.across_periods(self.errors)

    @property
    def verdict(self) -> str:
        """Against the best of the others, by total absolute error."""
        rivals = self.overall.drop([OURS, STATISTICAL], errors="ignore")
        rival, ours = rivals["mae"].idxmin(), self.overall.loc[OURS]
        theirs, measure = rivals.loc[rival], "wape" if math.isfinite(ours["wape"]) else "mae"
        figures = (
            f"{measure.upper()} {ours[measure]:.3f} against {theirs[measure]:.3f} "
            f"on {counted(int(ours['forecasts']), 'forecast')}"
        )
        if math.isclose(ours["mae"], theirs["mae"]):
            return f"Previsa and {rival} were equally accurate ({figures})."
        p = self.leads.set_index("against").loc[rival, "p"] * len(rivals)
        periods = self.errors["ds"].nunique()
        few = f"too few periods to tell ({counted(periods, self.frequency.noun)})"
        if math.isnan(p):
            doubt = "but there is too little here to rule out chance" + f": {few}" * (
                periods < ENOUGH_PERIODS
            )
        elif p < SIGNIFICANCE:
            doubt = "and the gap is too wide to be chance"
        else:
            doubt = "but " + f"with {few}, " * (periods < ENOUGH_PERIODS) + "the gap could be chance"
        side = "more" if ours["mae"] < theirs["mae"] else "less"
        return f"Previsa was {side} accurate than {rival} ({figures}), {doubt}."

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON. What cannot be computed is None."""
        anova, repeated, label = self.anova, self.repeated, self.frequency.label
        return _plain(
            {
                **{name: self.overall[name].to_dict() for name in [*measures.MEASURES, "points"]},
                "verdict": self.verdict,
                "basis": self.basis,
                "forecasts": int(self.overall["forecasts"].iloc[0]),
                "series": self.errors["unique_id"].nunique(),
                "periods": sorted(self.errors["period"].unique()),
                "left_out": {
                    reason: {
                        "forecasts": len(cells),
                        "series": list(cells["unique_id"].unique()),
                        "periods": sorted(map(label, cells["ds"].drop_duplicates())),
                    }
                    for reason, cells in self.left_out.items()
                },
                "intervals": self.intervals,
                "gaps": self.gaps,
                "leads": self.leads,
                "anova": anova and {"f": anova.f, "df": anova.df, "p": anova.p},
                "tukey": anova and anova.tukey,
                "repeated_measures": repeated and vars(repeated),
                "by": {name: self.by(name).reset_index() for name in self.groupings},
            }
        )


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        return [_plain(row) for row in value.to_dict("records")]
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value
