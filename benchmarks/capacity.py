"""What a series costs the one process that a cluster cannot relieve: the base of the estimate for a million.

python -m benchmarks.capacity [--series 1000 5000] [--preset fast]
"""

import argparse
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import pandas as pd

from benchmarks import panels
from previsa.settings import Settings
from previsa.tasks.execution.prefect_session import prefect_session
from previsa.tasks.storage.workspace import Workspace
from tests.support.postgres import postgres_server

MONTHS = 48


def measure(series: int, preset: str) -> dict[str, float]:
    """With one job, the steps run in this thread and the batches in another."""
    panel, costs = panels.synthetic(series, MONTHS + 1), {}
    sales = panel.to_frame()
    with tempfile.TemporaryDirectory() as folder, postgres_server() as database:
        settings = Settings(workspace=Path(folder, "data"), preset=preset, jobs=1)
        with prefect_session(settings):
            from previsa.flows import forecast_flow
            from previsa.tasks.outputs.sql_tables import update_sql

            for name, rows in (("first", sales["ds"] < panel.origin), ("next", sales["ds"] == panel.origin)):
                sales[rows].to_parquet(source := f"{folder}/{name}.parquet")
                serial, whole = time.thread_time(), time.process_time()
                run = forecast_flow([source], settings)
                serial, whole = time.thread_time() - serial, time.process_time() - whole
                costs |= {f"{name} run, serial CPU s": serial, f"{name} run, other CPU s": whole - serial}
        costs["peak memory, GB"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        costs["one run on disk, GB"] = sum(path.stat().st_size for path in run.path.rglob("*")) / 1e9
        started = time.thread_time()
        update_sql(run, Workspace.open(settings.workspace), Settings(publish_to=database))
        costs["PostgreSQL, client CPU s"] = time.thread_time() - started
        costs["rows published"] = sum(len(run.table(name)) for name in run.table_names)
    return costs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, nargs=2, default=[1000, 5000])
    parser.add_argument("--preset", default="fast")
    arguments = parser.parse_args()
    small, large = arguments.series
    # A process each, because peak memory is a process's own.
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        costs = pd.DataFrame(
            {size: pool.submit(measure, size, arguments.preset).result() for size in (small, large)}
        )
    costs["a million"] = costs[large] + (costs[large] - costs[small]) * (1e6 - large) / (large - small)
    print(costs.to_string(float_format="{:,.3f}".format))


if __name__ == "__main__":
    main()
