"""Run the whole pipeline on real sales, the last months arriving one by one."""

import argparse
from pathlib import Path

from previsa.console import log
from previsa.settings import Settings

DATA = Path(__file__).parent.parent / "data"
CREDIT = (
    "Real monthly sales of 44 products of a Brazilian cosmetics firm (Albino Mileski Junior, PUC-PR, 2007)."
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--workspace", metavar="DIR", type=Path, default=Path("previsa-demo"))


def execute(arguments: argparse.Namespace) -> None:
    from previsa.tasks.services import services
    from previsa.tasks.summary import describe_run

    log.info(CREDIT)
    settings = Settings(workspace=arguments.workspace, horizon=6)
    with services(settings):
        from previsa.flows import replay_flow

        run = replay_flow(str(DATA / "cosmetics_sales.csv"), 3, settings)
    print(describe_run(run))
