"""Take back a wrong load; with no LOAD, list the loads."""

import argparse

from previsa.commands import add_settings, settings_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("load", nargs="?", metavar="LOAD", help="Such as L0003.")
    add_settings(parser, "workspace")


def execute(arguments: argparse.Namespace) -> None:
    from previsa.tasks.storage.history import loads_table
    from previsa.tasks.storage.ledger import read_ledger, withdraw_load
    from previsa.tasks.storage.workspace import Workspace, locked_workspace

    workspace = Workspace.open(settings_from(arguments).workspace)
    if arguments.load is None:
        ledger = read_ledger(workspace.ledger)
        loaded = [f"{entry.loaded:%Y-%m-%d %H:%M} UTC" for entry in ledger.loads]
        table = loads_table(ledger).drop(columns="fingerprint").assign(loaded=loaded)
        print(table.to_string(index=False) if len(table) else "No loads yet.")
        return
    with locked_workspace(workspace.root):
        entry = withdraw_load(workspace.ledger, arguments.load)
        unaware = [run.id for run in workspace.runs() if len(run.table("loads")) < entry.number]
    rollback = f"`previsa rollback {unaware[-1]}` and then " if unaware else ""
    print(
        f"Withdrew {entry.id} ({entry.source}). Published runs still rest on it: use {rollback}`previsa run`."
    )
