"""The VN2 inventory game, played through `previsa run` and by the organisers' rule.

python -m benchmarks.vn2 --data DIR --earlier 2

A game lasts eight weeks. Before each of the first six, any whole number of each item is ordered; it is on the
shelf two weeks later. In weeks 3 to 8 a lost unit costs 1, and a unit left at a week's end 0.2.
"""

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

WEEKS, LEAD_TIME = 8, 2
SHORTAGE_COST, EXCESS_COST = 1.0, 0.2
RULE_COST, WINNER_COST = 4334, 3763  # published, for the last eight weeks
KEYS = ["store", "product"]
WARM_UP_WEEKS = 8

# From the number of weeks that are known and the stock, (3, item): on hand, due this week and due next.
Player = Callable[[int, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Shop:
    """Frames are (item, week)."""

    sales: pd.DataFrame
    in_stock: pd.DataFrame
    opening: np.ndarray  # the stock before the last eight weeks

    @classmethod
    def load(cls, data: Path) -> "Shop":
        rows = pd.read_parquet(data / "vn2.parquet")
        sales, in_stock = (rows.pivot_table(name, KEYS, "ds", "first") for name in ("y", "in_stock"))
        stock = pd.read_csv(data / "vn2_stock.csv", index_col=KEYS).loc[sales.index]
        return cls(sales, in_stock.astype(bool), stock[["on_hand", "due_in_1", "due_in_2"]].to_numpy(float).T)

    def first_week(self, games_back: int) -> int:
        return self.sales.shape[1] - WEEKS * (games_back + 1)

    def stock_before(self, first: int) -> np.ndarray:
        """An earlier game opens with what the organisers' rule would have left."""
        if first == self.first_week(0):
            return self.opening
        stock = np.zeros_like(self.opening)
        for week in range(first - WARM_UP_WEEKS, first):
            stock, _ = self.advance(week, stock, self.organisers_rule(week, stock))
        return stock

    def advance(self, week: int, stock: np.ndarray, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The stock after a week, and the units lost in it."""
        balance = stock[0] + stock[1] - self.sales.iloc[:, week].to_numpy()
        return np.array([balance.clip(min=0), stock[2], order]), (-balance).clip(min=0)

    def play(self, first: int, player: Player) -> dict[str, float]:
        stock, lost_units, left_units = self.stock_before(first), 0.0, 0.0
        for week in range(WEEKS):
            order = player(first + week, stock) if week < WEEKS - LEAD_TIME else np.zeros(stock.shape[1])
            stock, lost = self.advance(first + week, stock, order)
            if week >= LEAD_TIME:
                lost_units, left_units = lost_units + lost.sum(), left_units + stock[0].sum()
        costs = {"shortage": SHORTAGE_COST * lost_units, "holding": EXCESS_COST * left_units}
        return {"cost": sum(costs.values()), **costs}

    def organisers_rule(self, known: int, stock: np.ndarray) -> np.ndarray:
        """Up to four weeks of a 13-week mean, with one seasonal index for all items."""
        sales = self.sales.where(self.in_stock).iloc[:, :known]
        numbers = self.sales.columns.isocalendar().week.to_numpy(int)
        index = sales.mean().groupby(numbers[:known]).mean()
        level = (sales / index[numbers[:known]].to_numpy()).iloc[:, -13:].mean(axis=1).fillna(0)
        ahead = pd.date_range(self.sales.columns[known], periods=4, freq="7D").isocalendar().week
        return (level.to_numpy() * index[ahead.to_numpy(int)].sum() - stock.sum(axis=0)).clip(min=0).round()


@dataclass
class Previsa:
    """Each week's files go through the command line, into one workspace."""

    shop: Shop
    folder: Path
    dated: bool  # whether what is due is given as receipts, or only as on_order
    flags: list[str]
    loaded: int = 0

    def __call__(self, known: int, stock: np.ndarray) -> np.ndarray:
        shop, weeks, items = self.shop, self.shop.sales.columns, self.shop.sales.index
        columns = {"y": shop.sales, "in_stock": shop.in_stock}
        new = {name: table.iloc[:, self.loaded : known].stack() for name, table in columns.items()}
        pd.DataFrame(new).to_csv(self.folder / "sales.csv")
        self.loaded = known
        terms = {"lead_time": LEAD_TIME, "shortage_cost": SHORTAGE_COST, "excess_cost": EXCESS_COST}
        count = {"on_hand": stock[0], "on_order": stock[1:].sum(axis=0), "counted_on": weeks[known]}
        pd.DataFrame(terms | count, items).to_csv(self.folder / "items.csv")
        due = pd.DataFrame(stock[1:].T, items, weeks[known : known + LEAD_TIME]).stack()
        due[due > 0].rename("quantity").to_csv(self.folder / "receipts.csv")
        command = ["run", "sales.csv", *(f"--key={key}" for key in KEYS)]
        command += ["--available", "in_stock", "--items", "items.csv"]
        command += ["--receipts", "receipts.csv"] if self.dated else []
        subprocess.run([sys.executable, "-m", "previsa", *command, *self.flags], cwd=self.folder, check=True)
        orders = pd.read_parquet(self.folder / "previsa-data" / "current" / "orders.parquet")
        return orders.set_index("unique_id")["order_now"][[f"{a}/{b}" for a, b in items]].to_numpy()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, help="Folder with vn2.parquet and vn2_stock.csv.")
    parser.add_argument("--earlier", type=int, default=0, help="Games to play before the competition's.")
    parser.add_argument("--undated", action="store_true", help="Give on_order, and no receipts.")
    arguments, flags = parser.parse_known_args()
    if arguments.data is None:
        print("Left out: VN2. Give its folder with --data DIR (make bench DATA=DIR).")
        return
    shop, results = Shop.load(arguments.data), {}
    if round(cost := shop.play(shop.first_week(0), shop.organisers_rule)["cost"]) != RULE_COST:
        raise SystemExit(
            f"The organisers' rule costs {cost:,.1f}, not {RULE_COST:,}: this is not their game."
        )
    for first in map(shop.first_week, range(arguments.earlier, -1, -1)):
        with tempfile.TemporaryDirectory() as folder:
            ours = Previsa(shop, Path(folder), not arguments.undated, ["--horizon", "13", *flags])
            for name, player in {"organisers' rule": shop.organisers_rule, "previsa": ours}.items():
                results[f"{shop.sales.columns[first]:%Y-%m-%d}", name] = shop.play(first, player)
    print(pd.DataFrame(results).T.round().astype(int).to_string())
    print(f"The competition's winner had {WINNER_COST:,} in the last game.")


if __name__ == "__main__":
    main()
