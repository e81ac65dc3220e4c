"""Run the whole pipeline on real sales, the last months arriving one by one."""

import argparse
from pathlib import Path

from previsa.console import log
from previsa.settings import Settings

DATA = Path(__file__).parent.parent / "data"
SALES, FIRM = DATA / "cosmetics_sales.csv", DATA / "cosmetics_company_forecast.csv"
CREDIT = (
    "Real monthly sales of 44 products of a Brazilian cosmetics firm (Albino Mileski Junior, PUC-PR, 2007)."
)
# The firm forecast May to July 2007.
MONTHS, APRIL = 3, "2007-04-01"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--workspace", metavar="DIR", type=Path, default=Path("previsa-demo"), help="Default: previsa-demo."
    )


def execute(arguments: argparse.Namespace) -> None:
    log.info(CREDIT)
    from previsa.tasks.execution.prefect_session import prefect_session
    from previsa.tasks.outputs.summary import show_run

    root = arguments.workspace
    plain = Settings(workspace=root, horizon=6, items=root / "items.csv", groups=["category"])
    informed = Settings(workspace=root / "with-overrides", horizon=6, overrides=root / "dropped.csv")
    with prefect_session(plain):
        from previsa.flows import forecast_flow, replay_flow
        from previsa.tasks.outputs.comparison import compare_forecasts, describe_comparison

        write_inputs(root)
        log.info("\nApril to July 2007 arrive one by one. For the orders, we assume a month's lead time.")
        run = replay_flow(str(SALES), MONTHS, plain)
        log.info("\nAgain from April, now told which products the firm was about to drop.")
        forecast_flow([str(root / "to-april.csv")], informed)
        informed_run = forecast_flow([str(SALES)], informed)
    comparison = compare_forecasts(informed_run, [str(FIRM)], informed, statistical=True)
    print("\nAgainst the firm's own forecast: previsa has the overrides, previsa_statistical has not.")
    print(describe_comparison(comparison, brief=True), end="\n\n")
    show_run(run)


def write_inputs(folder: Path) -> None:
    import pandas as pd

    sales, firm = pd.read_csv(SALES), pd.read_csv(FIRM)
    sales[sales["month"] <= APRIL].to_csv(folder / "to-april.csv", index=False)
    sales[["product"]].drop_duplicates().assign(lead_time=1).to_csv(folder / "items.csv", index=False)
    firm[firm["forecast"] == 0].assign(reason="to be dropped").to_csv(folder / "dropped.csv", index=False)
