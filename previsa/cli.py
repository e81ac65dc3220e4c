"""The `previsa` command: parses the call, and turns errors into exit statuses."""

import argparse
import os
import pkgutil
import sys
import traceback
from collections.abc import Sequence
from importlib import import_module

from previsa import commands
from previsa.console import show_log
from previsa.errors import PrevisaError
from previsa.platforms import WINDOWS_COMMANDS, refuse_windows
from previsa.redaction import redact


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="previsa",
        description="Sales forecasts that watch themselves for bias and say how much to stock.",
        epilog="Exit status: 0 done, 1 unexpected failure, 2 wrong call or settings, 3 data refused.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND")
    for module in pkgutil.iter_modules(commands.__path__):
        command = import_module(f"previsa.commands.{module.name}")
        name, summary = module.name.replace("_", "-"), command.__doc__
        subparser = subparsers.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        command.add_arguments(subparser)
        subparser.set_defaults(command=name, execute=command.execute)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    parser = build_parser()
    arguments, unknown = parser.parse_known_args(argv)
    if unknown:
        parser.error(redact(f"unrecognized arguments: {' '.join(unknown)}"))
    if arguments.version:
        print(import_module("importlib.metadata").version("previsa"))
        return 0
    if "execute" not in arguments:
        parser.print_help(sys.stderr)
        return 2
    show_log()
    try:
        if arguments.command not in WINDOWS_COMMANDS:
            refuse_windows()
        arguments.execute(arguments)
        sys.stdout.flush()
    except PrevisaError as error:
        print(redact(str(error)), file=sys.stderr)
        return error.exit_status
    except BrokenPipeError:
        # The reader of `previsa export | head` has left; Python would complain again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    except Exception:
        print(redact(traceback.format_exc()), file=sys.stderr)
        return 1
    return 0
