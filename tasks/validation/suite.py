"""Runs checks through Great Expectations, and words its results as findings."""

import gc
import logging
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from previsa.errors import SettingsError, suggest
from previsa.tasks.execution.telemetry import turn_off_telemetry
from previsa.tasks.reading import Load
from previsa.tasks.reading.findings import EXAMPLES, Finding, Severity, quoted


@dataclass(frozen=True)
class Check:
    name: str
    expectation: str
    arguments: dict[str, Any]
    summary: str
    shown: list[str]  # the columns of the file to quote
    severity: Severity = "error"


def run_suite(load: Load, batches: Iterable[pd.DataFrame], checks: list[Check]) -> list[Finding]:
    """The index of a batch says which of the load's rows it has."""
    outcomes: dict[int, list[Any]] = {}
    for batch in batches:
        if outcomes:
            gc.collect()  # the batch before, which its context holds in cycles
        for outcome in _validate(batch, checks):
            outcomes.setdefault(outcome.expectation_config.meta["number"], []).append(outcome)
    return [_finding(load, checks[number], outcomes[number]) for number in sorted(outcomes)]


def _validate(frame: pd.DataFrame, checks: list[Check]) -> list[Any]:
    with _quiet_context() as context:
        import great_expectations as gx

        suite = gx.ExpectationSuite(
            "load", [_expectation(check, number) for number, check in enumerate(checks)]
        )
        asset = context.data_sources.add_pandas("sales").add_dataframe_asset("load")
        batch = asset.add_batch_definition_whole_dataframe("rows").get_batch({"dataframe": frame})
        style = {"result_format": "SUMMARY", "partial_unexpected_count": EXAMPLES}
        return batch.validate(suite, result_format=style).results


def _expectation(check: Check, number: int) -> Any:
    from great_expectations.expectations import registry

    known = registry.list_registered_expectation_implementations()
    kind = next(
        (name for name in known if name.replace("_", "") == check.expectation.replace("_", "").lower()), None
    )
    if kind is None:
        raise SettingsError(
            f"There is no expectation {quoted(check.expectation)}.{suggest(check.expectation, known)}"
        )
    severity = "critical" if check.severity == "error" else "warning"
    try:
        return registry.get_expectation_impl(kind)(
            **check.arguments | {"severity": severity, "meta": {"number": number}}
        )
    except (ValueError, TypeError) as error:
        raise SettingsError(
            f"The expectation {kind} cannot be set up: {' '.join(str(error).split())}"
        ) from None


def _finding(load: Load, check: Check, outcomes: list[Any]) -> Finding:
    if not (failures := [outcome for outcome in outcomes if not outcome.success]):
        return Finding(check.name, check.severity, 0)
    for outcome in (failure for failure in failures if not failure.result):
        reports = [outcome.exception_info, *(outcome.exception_info or {}).values()]
        reasons = [
            report["exception_message"]
            for report in reports
            if hasattr(report, "get") and report.get("exception_message")
        ]
        raise SettingsError(
            f"The expectation {check.expectation} cannot run on {load.name}: {''.join(reasons[:1])}"
        )
    rows = [row for failure in failures for row in failure.result.get("partial_unexpected_index_list") or ()]
    if not rows:
        return Finding(
            check.name,
            check.severity,
            1,
            check.summary,
            [f"found {quoted(failures[0].result.get('observed_value'))}"],
        )
    marked = np.zeros(len(load.rows), bool)
    marked[rows] = True
    examples = load.table.finding(check.name, check.severity, marked, check.shown, "").examples
    count = sum(failure.result["unexpected_count"] for failure in failures)
    return Finding(check.name, check.severity, count, check.summary, examples)


@contextmanager
def _quiet_context() -> Iterator[Any]:
    """In memory, with no Data Docs folder, progress bar, log or warning."""
    turn_off_telemetry()
    logger = logging.getLogger("great_expectations")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            import great_expectations as gx
            from great_expectations.data_context import project_manager
            from great_expectations.data_context.types import base

            config = base.DataContextConfig(
                store_backend_defaults=base.InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
                progress_bars=base.ProgressBarsConfig(globally=False),
                analytics_enabled=False,
            )
            try:
                yield gx.get_context(project_config=config, mode="ephemeral")
            finally:
                project_manager.set_project(None)  # it would keep the rows for as long as the process lives
    finally:
        logger.setLevel(level)
