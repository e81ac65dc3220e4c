"""Simulated sales whose drivers have known effects."""

import numpy as np
import pandas as pd

ELASTICITY, UPLIFT, DIP = -1.8, 0.6, -0.15


def promoted_sales(series=20, periods=60, freq="MS", noise=0.08, seed=0, level=(100, 1000)):
    """unique_id, ds, y, price, promo, family, and the true `expected` sales and `baseline`."""
    random, shape = np.random.default_rng(seed), (series, periods)
    dates = pd.date_range("2019-01-07" if freq != "MS" else "2019-01-01", periods=periods, freq=freq)
    wave = np.sin(2 * np.pi * (dates.dayofyear.to_numpy() / 365 + random.random((series, 1))))
    baseline = random.uniform(*level, (series, 1)) * (1 + 0.25 * wave)
    promo = random.random(shape) < 0.15
    price = np.where(random.random(shape) < 0.25, random.uniform(0.7, 0.95, shape), 1.0)
    after = np.pad(promo, ((0, 0), (1, 0)))[:, :-1] & ~promo
    expected = baseline * price**ELASTICITY * (1 + UPLIFT * promo) * (1 + DIP * after)
    columns = {
        "y": random.poisson(expected * random.lognormal(-(noise**2) / 2, noise, shape)),
        "price": price * random.uniform(2, 20, (series, 1)).round(),
        "promo": promo.astype(int),
        "expected": expected,
        "baseline": baseline,
    }
    index = pd.MultiIndex.from_product(
        [[f"S{n:03d}" for n in range(series)], dates], names=["unique_id", "ds"]
    )
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index).reset_index()


def split(rows, horizon):
    first = rows["ds"].unique()[-horizon]
    return rows[rows["ds"] < first], rows[rows["ds"] >= first].reset_index(drop=True)


def wape(forecast, actual):
    return np.abs(np.asarray(forecast) - np.asarray(actual)).sum() / np.sum(actual)
