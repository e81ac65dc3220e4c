"""The last look at a run's numbers before anyone else sees them."""

import numpy as np
import pandas as pd

from previsa.errors import PrevisaError
from previsa.models.evaluation.plausibility import explain_total
from previsa.models.overrides.launch_list import LAUNCH
from previsa.models.panel import Panel
from previsa.models.panel.intervals import INTERVALS
from previsa.models.stock.items import count_is_current
from previsa.settings import Settings
from previsa.tasks.execution.step import step
from previsa.tasks.planning.review import review_flags
from previsa.tasks.storage.output import Output

_KEPT = "Nothing was published, and the earlier results stand."
_ROUNDING = 1e-9
_ORDER_LEVELS = ["safety_stock", "reorder_point", "order_up_to", "order_quantity"]


@step("Check output")
def check_output(output: Output, panel: Panel, settings: Settings) -> Output:
    """Returns `output` if it is fit to publish."""
    totals, forecasts = output.tables["totals"], output.tables["forecasts"]
    if faults := [*_faults(output.tables, panel, settings.horizon), *_total_faults(totals, forecasts)]:
        raise PrevisaError(
            "\n".join(["The forecasts failed their last check:", *faults, f"{_KEPT} Please report this."])
        )
    # Planners may override to any total, so only the models' own is judged.
    total = totals[totals["level"] == "total"].set_index("ds")["statistical"]
    # Past sales cannot explain the products that have yet to sell.
    sold = forecasts["unique_id"].isin(panel.ids[(panel.values > 0).any(axis=1)])
    new = forecasts[(forecasts["model"] == LAUNCH) & ~sold].groupby("ds")["statistical"].sum()
    doubt = explain_total(panel, total.sub(new, fill_value=0))
    if doubt and not settings.accept_total:
        raise PrevisaError(
            f"{doubt}\n{_KEPT} Check the latest sales. If the total is right, run again with --accept-total."
        )
    warnings = [f"{doubt} It was published with --accept-total."] if doubt else []
    if "orders" in output.tables:
        warnings += review_flags(output.tables["orders"], panel.frequency.noun)
    return output | Output(warnings=warnings)


def _faults(tables: dict[str, pd.DataFrame], panel: Panel, horizon: int) -> list[str]:
    forecasts = tables["forecasts"]
    # A successor can have forecasts before it has sales.
    ids = pd.Index(panel.ids).union(forecasts["unique_id"].unique())
    in_horizon = forecasts["ds"].isin(panel.future(horizon))
    periods = forecasts.loc[in_horizon, "unique_id"].value_counts().reindex(ids, fill_value=0)
    numbers = forecasts[["forecast", "statistical", "mean", *INTERVALS]].to_numpy(float)
    bounds = numbers[:, 3:]
    broken = {
        "a period outside the horizon": ~in_horizon,
        "a period twice": forecasts.duplicated(["unique_id", "ds"]),
        "a forecast that is not a finite number": ~np.isfinite(numbers).all(axis=1),
        "a negative forecast": (numbers < 0).any(axis=1),
        "intervals that cross": (bounds[:, :-1] > bounds[:, 1:] * (1 + _ROUNDING)).any(axis=1),
    }
    found = {"a period without a forecast": periods.index[periods < horizon]}
    found |= {fault: forecasts.loc[rows, "unique_id"].unique() for fault, rows in broken.items()}
    if (decisions := tables.get("decisions")) is not None:
        unusable = ~_usable(decisions[["quantity"]])
        found["a quantity in decisions that is negative or not finite"] = decisions["unique_id"][
            unusable
        ].unique()
    if (orders := tables.get("orders")) is not None:
        found |= {
            fault: orders["unique_id"][rows].unique() for fault, rows in _order_faults(orders, panel).items()
        }
    return [
        f'- {len(series):,} series with {fault}, such as "{series[0]}"'
        for fault, series in found.items()
        if len(series)
    ]


def _total_faults(totals: pd.DataFrame, forecasts: pd.DataFrame) -> list[str]:
    sums = totals.groupby(["level", "ds"])["forecast"].transform("sum")
    expected = totals["ds"].map(forecasts.groupby("ds")["mean"].sum())
    broken = {
        "a total that is negative or not finite": ~_usable(totals[["forecast", "statistical", *INTERVALS]]),
        "totals that are not the sum of the series": ~np.isclose(sums, expected, rtol=1e-6),
    }
    return [
        f'- the level "{level}" has {fault}'
        for fault, rows in broken.items()
        for level in totals["level"][rows].unique()
    ]


def _order_faults(orders: pd.DataFrame, panel: Panel) -> dict[str, np.ndarray]:
    current = count_is_current(orders["counted_on"], panel).to_numpy()
    amounts = orders[_ORDER_LEVELS].assign(order_now=orders["order_now"].where(current, 0))
    return {
        "a quantity in orders that is negative or not finite": ~_usable(amounts),
        "an order without a current count": orders["order_now"].notna().to_numpy() & ~current,
        "two orders": orders.duplicated("unique_id").to_numpy(),
    }


def _usable(quantities: pd.DataFrame) -> np.ndarray:
    units = quantities.to_numpy(float)
    return (np.isfinite(units) & (units >= 0)).all(axis=1)
