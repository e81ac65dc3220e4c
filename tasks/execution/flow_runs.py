"""How a flow of ours shows in Prefect: with the terminal's account as its log, and without passwords."""

import logging
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from prefect import Flow
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.objects import FlowRun
from prefect.context import FlowRunContext
from prefect.logging.handlers import APILogHandler
from prefect.states import Cancelled

from previsa.console import log
from previsa.errors import PrevisaError
from previsa.redaction import redact
from previsa.tasks.storage.runs import without_secrets

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class RunCancelled(PrevisaError):
    """Ends the flow run as Cancelled, where another error would make it Failed."""


class _DiscreetFlow(Flow[Arguments, Result]):
    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        return without_secrets(super().serialize_parameters(parameters))

    def with_options(self, **options: Any) -> Any:
        copy = super().with_options(**options)
        copy.__class__ = type(self)  # Prefect returns a plain Flow
        return copy


def pipeline_flow(name: str) -> Callable[[Callable[Arguments, Result]], Flow[Arguments, Result]]:
    """Makes a function a named Prefect flow."""
    log.addHandler(_TO_PREFECT)
    log.setLevel(log.level or logging.INFO)
    return lambda function: _DiscreetFlow(_ending_as_it_should(function), name=name, persist_result=False)


def _ending_as_it_should(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    @wraps(function)
    def call(*arguments: Arguments.args, **options: Arguments.kwargs) -> Any:
        try:
            return function(*arguments, **options)
        except RunCancelled as error:
            return Cancelled(message=str(error), data=error)  # Prefect raises `data` to the caller
        except PrevisaError as error:
            # Prefect stores a flow's error, even the part that `from None` hid because it quotes a password.
            error.__context__ = None
            raise

    return call


def this_flow_run() -> tuple[SyncPrefectClient, FlowRun]:
    context = FlowRunContext.get()
    assert context and context.flow_run and isinstance(context.client, SyncPrefectClient)
    return context.client, context.flow_run


def name_flow_run(name: str) -> None:
    if (context := FlowRunContext.get()) and context.flow_run:
        context.client.set_flow_run_name(context.flow_run.id, name)


def _for_a_flow_run(record: logging.LogRecord) -> bool:
    record.msg, record.args = redact(record.getMessage()), None
    return FlowRunContext.get() is not None


_TO_PREFECT = APILogHandler()
_TO_PREFECT.addFilter(_for_a_flow_run)
