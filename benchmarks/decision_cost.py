"""CPU time of the decision step on a large catalogue, beside that of a monthly refit."""

import argparse
import time
from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd

from benchmarks import panels
from previsa import Settings
from previsa.models.evaluation import track_record
from previsa.models.panel.batches import local_runner
from previsa.models.tournament import hold_tournament
from previsa.tasks.decide import decide
from previsa.tasks.override import override
from previsa.tasks.planning.plans import Plans, item_table
from previsa.tasks.storage.history import History
from previsa.tasks.storage.output import Output


@contextmanager
def timed(label: str) -> Iterator[None]:
    start = time.process_time()
    yield
    print(f"{label}: {time.process_time() - start:.1f} CPU s", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=12_000)
    parser.add_argument("--months", type=int, default=48)
    parser.add_argument("--preset", default="default")
    arguments = parser.parse_args()
    settings, runner = Settings(preset=arguments.preset), local_runner(1)
    panel = panels.synthetic(arguments.series, arguments.months)
    earlier = panel.until(panel.periods[-2])
    kept = hold_tournament(earlier, settings, runner).state
    with timed("Monthly refit"):
        tournament = hold_tournament(panel, settings, runner, kept=kept)
    ids = pd.DataFrame({"unique_id": panel.ids})
    history = History(panel, ids, [], Output({"sales": panel.to_frame()}))
    accuracy = track_record.nothing_scored()
    items = item_table(ids.assign(lead_time=2, on_hand=0, order_cost=50, holding_cost=0.1))
    for label, plans in {"Decisions": Plans(), "Decisions, orders and simulation": Plans(items)}.items():
        with timed(label):
            final = override.fn(history, tournament, plans, accuracy, settings, {})
            decide.fn(history, tournament, final, settings, runner)


if __name__ == "__main__":
    main()
