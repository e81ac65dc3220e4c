"""Find a tracking signal's limit and run lengths behind SES or Holt, by simulation."""

import argparse
import json
import math
from typing import get_args

from previsa.errors import SettingsError
from previsa.settings.monitoring import SignalName


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--signal", required=True, choices=get_args(SignalName))
    parser.add_argument("--forecaster", choices=["ses", "holt"], default="ses")
    for flag, default, meaning in (
        ("--alpha", 0.1, "The forecaster's smoothing constant."),
        ("--smoothing", 0.01, "The signal's smoothing constant."),
        ("--param", 0.1, "EWMA's weight, or CUSUM's allowance."),
        ("--arl0", 50, "Mean periods to a false alarm."),
        ("--shift", 0, "Give ARL1 for a level shift of this many standard deviations."),
        ("--slope", 0, "Give ARL1 for a slope of this many standard deviations a period."),
    ):
        parser.add_argument(
            flag, type=float, default=default, metavar="X", help=f"{meaning} Default: {default}."
        )
    parser.add_argument("--limit", type=float, metavar="X", help="Measure this limit; --arl0 is then unused.")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="Seed of the simulation.")


def execute(arguments: argparse.Namespace) -> None:
    from previsa.models.monitoring.run_lengths import LONGEST_ARL, Design, find_limit, mean_run_length
    from previsa.models.monitoring.signals import Constants

    _check_ranges(arguments, LONGEST_ARL)
    constants = Constants(arguments.smoothing, arguments.smoothing, arguments.param, arguments.param)
    design = Design(arguments.signal, arguments.forecaster, arguments.alpha, constants, arguments.seed)
    limit = arguments.limit or find_limit(design, arguments.arl0)
    result = {"limit": float(f"{limit:.6g}"), "arl0": round(mean_run_length(design, limit), 2), "arl1": None}
    if arguments.shift or arguments.slope:
        result["arl1"] = round(
            mean_run_length(design, limit, shift=arguments.shift, slope=arguments.slope), 2
        )
    print(json.dumps(result))


def _check_ranges(arguments: argparse.Namespace, longest_arl: int) -> None:
    weight = (0 < arguments.param <= 1, "above 0 and at most 1")
    allowance = (0 <= arguments.param <= 3, "from 0 to 3")
    rules = {
        "alpha": (0 <= arguments.alpha <= 1, "from 0 to 1"),
        "smoothing": (0 < arguments.smoothing < 1, "between 0 and 1"),
        "param": weight if arguments.signal == "ewma" else allowance,
        "arl0": (2 <= arguments.arl0 <= longest_arl, f"from 2 to {longest_arl:,}"),
        "limit": (arguments.limit is None or 0 < arguments.limit < math.inf, "above 0"),
        "shift": (math.isfinite(arguments.shift), "a number"),
        "slope": (math.isfinite(arguments.slope), "a number"),
        "seed": (arguments.seed >= 0, "0 or more"),
    }
    for name, (holds, allowed) in rules.items():
        if not holds:
            raise SettingsError(f"--{name} must be {allowed}, not {getattr(arguments, name):g}.")
