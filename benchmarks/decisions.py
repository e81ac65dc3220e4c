"""Coverage and pinball loss of the 90% quantities on held-out periods, beside the peer's 90% quantile."""

import argparse
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import panels
from benchmarks.peer import peer_forecast
from previsa.models.evaluation.comparison.anova import repeated_measures
from previsa.models.panel import Panel
from previsa.models.panel.batches import local_runner
from previsa.models.stock.evidence import Evidence
from previsa.models.stock.policy import ITEM_DEFAULTS, Demand, plan_orders
from previsa.models.stock.predictive import predictive_quantities
from previsa.models.stock.quantities import (
    SHORT_STEPS,
    choose_quantities,
    count_quantities,
    in_units,
    pinball,
    prescribe,
)
from previsa.models.stock.simulation import simulate
from previsa.models.tournament import Tournament, hold_tournament
from previsa.settings.forecasting import ForecastSettings

LEVEL = 0.9
PANELS = ("hospital", "m3", "carparts", "cosmetics")
LEAD_TIMES = (1, 2, 5)
COVERS = (0.1, 0.25, 0.5, 1, 2, 4)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=PANELS, metavar="PANEL")
    parser.add_argument("--peer-series", type=int, default=500, help="Size of the peer's sample.")
    parser.add_argument("--jobs", type=int, help="Processes for the tournament.")
    panels.add_data_option(parser)
    arguments = parser.parse_args()
    for name in panels.available(arguments.names, arguments.data):
        benchmark(name, arguments.data, arguments.peer_series, arguments.jobs)


def benchmark(name: str, data: Path | None, peer_series: int, jobs: int | None) -> None:
    horizon = panels.HORIZONS[name]
    train, actual = panels.split(panels.load(name, data), horizon)
    tournament = hold_tournament(train, ForecastSettings(horizon=horizon), local_runner(jobs))
    sample = panels.sample(train, peer_series)
    print(f"\n{name}: {len(train.ids):,} series, {horizon} periods held out")
    report(train, actual, tournament, sample.ids, peer_forecast(sample, horizon, [80])["hi-80"])


def report(
    train: Panel, actual: np.ndarray, tournament: Tournament, peer_ids: np.ndarray, peer: np.ndarray
) -> None:
    evidence = Evidence.gather(train, tournament)
    offers, actual = every_method(evidence, tournament), np.maximum(actual, 0)
    deviation = np.nanstd(train.values, axis=1, keepdims=True)
    deviation[deviation == 0] = np.nan
    show("Every series that a method serves", score(offers, actual, deviation))
    rows = np.isin(train.ids, peer_ids)
    rivals = {"published": offers["published"][rows], "peer": peer}
    rivals["peer, rounded"] = in_units(peer, evidence.whole[rows])
    show("The peer's sample", score(rivals, actual[rows], deviation[rows]))
    ours, theirs = (
        pinball(actual[rows], rivals[name], LEVEL) / deviation[rows] for name in ("published", "peer")
    )
    gaps = pd.Series((ours - theirs).mean(axis=1))
    print(f"Ours minus the peer's: {gaps.mean():+.4f}, with a standard error of {gaps.sem():.4f}")
    compare_approaches(offers, actual, deviation)
    show(
        "Order-up-to levels against the held-out demand that they are to cover",
        order_levels(evidence, actual),
    )
    show("Simulated over the backtest, lead time and review of one period", policies(evidence))


def every_method(evidence: Evidence, tournament: Tournament) -> dict[str, np.ndarray]:
    levels, outlook, runner = np.full(len(evidence.classes), LEVEL), evidence.at_origin(), local_runner()
    calibrated, start = tournament.quantiles(levels), time.process_time()
    published = choose_quantities(evidence, calibrated, levels, runner)
    print(f"Choosing took {1000 * (time.process_time() - start) / len(levels):.1f} ms of CPU a series.")
    print("Chosen:", pd.Series(published.methods.ravel()).value_counts(normalize=True).round(2).to_dict())
    offers = {
        "published": published.values,
        "calibrated": calibrated,
        "predictive": predictive_quantities(outlook, evidence.classes, levels),
        "prescriptive": prescribe(evidence, ~evidence.slow, levels, evidence.origins[-1:], runner)[:, 0],
        "counts": count_quantities(evidence, outlook, levels),
    }
    return {name: in_units(values, evidence.whole) for name, values in offers.items()}


def score(offers: dict[str, np.ndarray], actual: np.ndarray, deviation: np.ndarray) -> pd.DataFrame:
    """Pinball loss is divided by the deviation of the series' training periods."""
    rows = {}
    for name, quantities in offers.items():
        loss = pinball(actual, quantities, LEVEL) / deviation
        served = np.isfinite(loss).all(axis=1)
        if served.any():
            covered = (actual <= quantities)[served].mean()
            rows[name] = {"series": served.sum(), "coverage": covered, "pinball": loss[served].mean()}
    return pd.DataFrame(rows).T.astype({"series": int})


def compare_approaches(offers: dict[str, np.ndarray], actual: np.ndarray, deviation: np.ndarray) -> None:
    """The comparison of Gomes (2021), but out of sample."""
    bands = {"short": slice(SHORT_STEPS), "medium": slice(SHORT_STEPS, 8), "long": slice(8, None)}
    losses = {
        name: pinball(actual, offers[name], LEVEL) / deviation for name in ("predictive", "prescriptive")
    }
    both = np.isfinite(sum(losses.values())).all(axis=1)
    if actual.shape[1] <= 8 or not both.any():
        return
    costs = pd.concat(
        pd.DataFrame({"cost": loss[both, steps].mean(axis=1), "approach": name, "horizon": band})
        for name, loss in losses.items()
        for band, steps in bands.items()
    ).reset_index(names="unique_id")
    means = costs.pivot_table("cost", "approach", "horizon", sort=False)
    show(f"Pinball loss on the {both.sum():,} series that both serve (steps 1-3, 4-8, later)", means)
    if tests := repeated_measures(costs, "approach", "horizon"):
        show("Repeated-measures ANOVA on log10 cost", tests.effects)
        show("Bonferroni pairs", tests.pairs)


def every_item(evidence: Evidence, lead_time: float) -> pd.DataFrame:
    given = ITEM_DEFAULTS | {"lead_time": lead_time, "service_level": LEVEL}
    return pd.DataFrame({"unique_id": evidence.panel.ids, **given})


def order_levels(evidence: Evidence, actual: np.ndarray) -> pd.DataFrame:
    """Beside the textbook's levels, which take the errors of successive periods to be independent."""
    rows = {}
    for lead_time in (lead for lead in LEAD_TIMES if lead < evidence.horizon):
        items, sold = every_item(evidence, lead_time), actual[:, : lead_time + 1].sum(axis=1)
        ours = Demand.of(evidence, -1, items, evidence.forecast[:, -1], evidence.scale[:, -1])
        demands = {"coverage": ours, "if independent": replace(ours, correlation=np.zeros(len(items)))}
        rows[f"lead time {lead_time}"] = {
            name: (
                sold <= plan_orders(items, demand, evidence.panel.frequency.season_length)["order_up_to"]
            ).mean()
            for name, demand in demands.items()
        }
    return pd.DataFrame(rows).T


def policies(evidence: Evidence) -> pd.DataFrame:
    """Over all items together, with stock in periods of demand."""
    items, rows = every_item(evidence, 1), {}
    for cover in COVERS:
        for policy, played in simulate(evidence, items, cover).groupby("policy", sort=False):
            rows[policy if policy == "previsa" else f"cover {cover}"] = {
                "fill_rate": played["served"].sum() / played["demand"].sum(),
                "periods_short": played["stockouts"].sum() / played["periods"].sum(),
                "stock": played["mean_stock"].sum() / (played["demand"] / played["periods"]).sum(),
            }
    return pd.DataFrame(rows).T


def show(title: str, table: pd.DataFrame) -> None:
    print(f"{title}\n{table.round(4).to_string()}")


if __name__ == "__main__":
    main()
