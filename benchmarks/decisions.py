"""Stock quantities and order-up-to levels against held-out periods, beside the peer's 90% quantile."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import panels
from benchmarks.peer import peer_forecast
from previsa.models.evaluation.comparison.anova import repeated_measures
from previsa.models.panel import Panel
from previsa.models.panel.batches import local_runner
from previsa.models.stock.evidence import Evidence
from previsa.models.stock.orders import plan_orders
from previsa.models.stock.predictive import predictive_quantities
from previsa.models.stock.quantities import SHORT_STEPS, in_units, pinball, prescribe
from previsa.models.stock.simulation import simulate
from previsa.models.tournament import Tournament, hold_tournament
from previsa.settings.forecasting import ForecastSettings
from previsa.tasks.planning.plans import item_table, receipt_table

LEVEL = 0.9
LEVELS = (0.8, 0.95, 0.99)
PANELS = ("hospital", "m3", "mixed", "carparts", "cosmetics")
LEAD_TIMES = (1, 5)
HORIZON = 12  # that orders are read from
MIXED_SERIES, MIXED_MONTHS, FRESH_MONTHS = 100, 48, 600  # series of each kind
COVERS = (0.25, 0.5, 1, 2)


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
    if name == "mixed":
        mixed, kinds = mixed_panel()
        train, fresh = panels.split(mixed, FRESH_MONTHS)
        tournament = hold_tournament(train, ForecastSettings(horizon=HORIZON), local_runner(jobs))
        # Its levels are steady, so every later year is another draw of the next one.
        years = fresh.reshape(len(fresh), -1, HORIZON)
        show("\nmixed: demand that order_up_to covers", order_coverage(train, years, tournament, kinds))
        return
    train, actual = panels.split(panels.load(name, data), panels.HORIZONS[name])
    actual, horizon = actual[:, :HORIZON], min(actual.shape[1], HORIZON)
    tournament = hold_tournament(train, ForecastSettings(horizon=horizon), local_runner(jobs))
    sample = panels.sample(train, peer_series)
    print(f"\n{name}: {len(train.ids):,} series, {horizon} periods held out")
    report(train, actual, tournament, sample.ids, peer_forecast(sample, horizon, [80])["hi-80"])


def mixed_panel(seed: int = 0) -> tuple[Panel, np.ndarray]:
    """Demand of four kinds about a steady level, and the kind of each series."""
    random, shape = np.random.default_rng(seed), (MIXED_SERIES, MIXED_MONTHS + FRESH_MONTHS)
    spikes = (random.random(shape) < 0.08) * random.uniform(2, 5, shape)
    noises = {
        "normal": random.normal(1, 0.15, shape),
        "lognormal": random.lognormal(0, 0.6, shape),
        "spiky": random.normal(1, 0.15, shape) + spikes,
    }
    values = [(random.lognormal(5, 0.7, (MIXED_SERIES, 1)) * noise).round() for noise in noises.values()]
    slow = random.poisson(random.uniform(0.1, 1, (MIXED_SERIES, 1)), shape)
    return panels.as_panel(np.vstack([*values, slow])), np.repeat([*noises, "slow"], MIXED_SERIES)


def report(
    train: Panel, actual: np.ndarray, tournament: Tournament, peer_ids: np.ndarray, peer: np.ndarray
) -> None:
    evidence = Evidence.gather(train, tournament, np.arange(len(train.ids)))
    offers, actual = every_method(evidence), np.maximum(actual, 0)
    deviation = np.nanstd(train.values, axis=1, keepdims=True)
    deviation[deviation == 0] = np.nan
    show("Every series that a method serves", score(offers, actual, deviation))
    rows = np.isin(train.ids, peer_ids)
    rivals = {"published": offers["published"][rows], "peer": peer}
    rivals["peer, rounded"] = in_units(peer, tournament.distribution.whole[rows])
    show("The peer's sample", score(rivals, actual[rows], deviation[rows]))
    ours, theirs = (
        pinball(actual[rows], rivals[name], LEVEL) / deviation[rows] for name in ("published", "peer")
    )
    gaps = pd.Series((ours - theirs).mean(axis=1))
    print(f"Ours minus the peer's: {gaps.mean():+.4f}, with a standard error of {gaps.sem():.4f}")
    compare_approaches(offers, actual, deviation)
    if actual.shape[1] > max(LEAD_TIMES):
        kinds = np.full(len(train.ids), "all")
        show("Demand that order_up_to covers", order_coverage(train, actual[:, None], tournament, kinds))
    show("Simulated over the backtest, lead time and review of one period", policies(train, tournament))


def every_method(evidence: Evidence) -> dict[str, np.ndarray]:
    levels, distribution = np.full(len(evidence.classes), LEVEL), evidence.distributions[-1]
    offers = {
        "published": distribution.quantile(levels),
        "predictive": predictive_quantities(evidence.at_origin(), evidence.classes, levels),
        "prescriptive": prescribe(evidence, levels, evidence.origins[-1:], local_runner())[:, 0],
    }
    return {name: in_units(values, distribution.whole) for name, values in offers.items()}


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


def every_item(panel: Panel, lead_time: float, level: float) -> pd.DataFrame:
    return item_table(pd.DataFrame({"unique_id": panel.ids, "lead_time": lead_time, "service_level": level}))


def order_coverage(
    train: Panel, actual: np.ndarray, tournament: Tournament, kinds: np.ndarray
) -> pd.DataFrame:
    """The share of cycles that were covered, by kind of series. `actual` is (series, draw, step)."""
    shares = {}
    for lead_time in LEAD_TIMES:
        sold = actual[:, :, : lead_time + 1].sum(axis=2)
        distribution = tournament.distribution.until(lead_time + 1)
        for level in LEVELS:
            items = every_item(train, lead_time, level)
            orders, _ = plan_orders(items, receipt_table(), train, distribution, distribution)
            covered = (sold <= orders[["order_up_to"]].to_numpy()).mean(axis=1)
            shares[f"lead time {lead_time}", level] = pd.Series(covered).groupby(kinds).mean()
    return pd.DataFrame(shares)


def policies(train: Panel, tournament: Tournament) -> pd.DataFrame:
    """Over all items together, with stock in periods of demand."""
    items, rows = every_item(train, 1, LEVEL), {}
    calibration, whole = tournament.calibration(np.arange(len(items))), tournament.distribution.whole
    for cover in COVERS:
        for policy, played in simulate(items, train, calibration, whole, cover).groupby("policy", sort=False):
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
