"""The steps as a flow calls them, on a workspace."""

import gc
import weakref

import pandas as pd
import pytest
from prefect.events.worker import EventsWorker
from support.loading import invoices, monthly, write

from previsa.errors import SettingsError
from previsa.flows import forecast
from previsa.settings import Settings
from previsa.tasks.ledger import build_history, open_ledger, update_ledger
from previsa.tasks.read import load_sources, split_arrivals
from previsa.tasks.storage.workspace import locked_workspace
from previsa.tasks.validate import validate


def read(source, workspace, settings):
    return load_sources.fn([source], open_ledger.fn(workspace), settings)


def arrivals_of(source, last, workspace, settings):
    return split_arrivals.fn(read(source, workspace, settings), last, open_ledger.fn(workspace), settings)


def update(loads, workspace, settings):
    draft = validate.fn(loads, open_ledger.fn(workspace), settings)
    update_ledger.fn(draft, workspace)
    return build_history.fn(draft, None, settings)


def test_a_replay_has_the_histories_of_real_runs_and_resumes():
    lines = pd.concat(
        [invoices("2024-01-01", "2024-04-06"), invoices("2024-03-10", "2024-04-06", skus=["New"])]
    )
    replayed, real = Settings(workspace="replayed"), Settings(workspace="real")
    with locked_workspace(replayed.workspace) as workspace, locked_workspace(real.workspace) as other:
        arrivals = arrivals_of(write(lines), 1, workspace, replayed)
        for arrival, end in zip(arrivals, ("2024-03-01", "2025"), strict=True):
            history = update(arrival, workspace, replayed)
            export = write(lines[lines["date"] < end], "export.csv")
            expected = update(read(export, other, real), other, real)
            assert history.fingerprint == expected.fingerprint
            pd.testing.assert_frame_equal(history.attributes, expected.attributes)
        assert len(arrivals_of("sales.csv", 1, workspace, replayed)) == 1
        with pytest.raises(SettingsError, match="must not see"):
            arrivals_of("sales.csv", 2, other, real)
        with pytest.raises(SettingsError, match="from 0 to 2"):
            arrivals_of("sales.csv", 3, other, real)


def test_a_load_whose_run_was_killed_is_finished_with_its_warnings_by_the_next(previsa_cli):
    settings = Settings()
    with locked_workspace(settings.workspace) as workspace:
        loads = read(write(monthly(A=[5, -2, 6])), workspace, settings)
        update(loads, workspace, settings)
        for given in ([], loads):
            history = update(given, workspace, settings)
            assert "returns exceed sales" in history.output.warnings[0]
            assert list(history.output.tables["loads"]["load"]) == ["L0001"]
    april = write(monthly("2023-04-01", A=[7]), "april.csv")
    assert previsa_cli("preview", april, "--workspace", settings.workspace)[1].count("\nA,") == 4
    assert "sales.csv" in previsa_cli("withdraw")[1]
    assert previsa_cli("withdraw", "L0007")[0] == 2
    assert previsa_cli("withdraw", "L0001")[0] == 0
    with pytest.raises(SettingsError, match="holds no sales yet"):
        update([], workspace, settings)


def test_the_loads_and_the_ledger_are_let_go_before_the_forecasts(prefect_api, monkeypatch):
    held = []

    def watched(loads, ledger, *arguments):
        draft = validate(loads, ledger, *arguments)
        large = (loads[0], loads[0].rows, loads[0].totals, ledger.rows, draft, draft.ledger.sales)
        held.extend(map(weakref.ref, large))
        return draft

    def stop(*_):
        # Prefect holds a task's arguments until its events are sent.
        EventsWorker.drain_all()
        gc.collect()
        raise InterruptedError([type(each()).__name__ for each in held if each() is not None])

    monkeypatch.setattr(forecast, "validate", watched)
    monkeypatch.setattr(forecast, "monitor", stop)
    with pytest.raises(InterruptedError) as stopped:
        forecast.forecast_flow([write(monthly(A=[5, 7, 6]))], Settings())
    assert held and stopped.value.args == ([],)
