"""The track record and the signals, from run to run through the files of a workspace."""

import tarfile

import numpy as np
import pandas as pd
from support import stored_workspace
from support.tournaments import hold, panel_of, seasonal

from previsa.models.panel import Panel
from previsa.settings import Settings
from previsa.tasks.monitor import monitor, record_forecasts
from previsa.tasks.storage.history import History
from previsa.tasks.storage.output import Output
from previsa.tasks.storage.runs import Run


def monitored(panel, previous):
    history = History(panel, pd.DataFrame({"unique_id": panel.ids}), [], Output())
    return monitor.fn(history, previous, Settings())


def run_on(folder, *panels):
    run = None
    for number, panel in enumerate(panels):
        monitoring, tournament = monitored(panel, run), hold(panel, horizon=4, models=["RecentMean"])
        forecasts = tournament.forecasts.assign(statistical=tournament.forecasts["forecast"])
        output = monitoring.output | record_forecasts.fn(monitoring, panel, tournament, forecasts)
        run = Run.write(folder / str(number), output, {})
    return run


def test_what_format_1_published_is_reviewed_to_the_same_numbers(tmp_path):
    with tarfile.open(stored_workspace.FOLDER / "format-1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    run = Run(tmp_path / "previsa-data" / "runs" / "r0002")
    monitoring = monitored(Panel.from_frame(run.table("sales"), run.frequency), run)
    again = Run.write(tmp_path / "again", monitoring.output, {})
    tables = {name: again.table(name) for name in again.table_names}
    for name in ("accuracy", "signals"):
        stored = run.table(name)
        assert len(stored)
        pd.testing.assert_frame_equal(tables[name][stored.columns], stored)
    assert tables["accuracy"]["mean"].equals(tables["accuracy"]["forecast"])


def test_forecasts_survive_a_withdrawal_and_the_return_of_their_sales(tmp_path):
    panel = panel_of(seasonal(3, 30)[0])
    first, second, third = (panel.until(period) for period in panel.periods[-3:])
    straight = run_on(tmp_path / "straight", first, second, third)
    withdrawn = run_on(tmp_path / "withdrawn", first, second, third, second)
    assert (len(straight.table("accuracy")), len(withdrawn.table("accuracy"))) == (3 * 3, 3 * 1)
    returned = run_on(tmp_path / "returned", first, second, third, second, third)
    pd.testing.assert_frame_equal(returned.table("accuracy"), straight.table("accuracy"))


def test_signals_that_are_no_longer_reviewed_stay_in_the_table(tmp_path, monkeypatch):
    panel = panel_of(seasonal(3, 30)[0])
    panels = [panel.until(period) for period in panel.periods[[-9, -5, -1, -1]]]
    whole = run_on(tmp_path / "whole", *panels)
    monkeypatch.setattr("previsa.models.monitoring.review.open_periods", lambda _: 2)
    closed = run_on(tmp_path / "closed", *panels)
    assert closed.state("monitor")["limits"]["ds"].nunique() == 2
    for name in ("signals", "alarms", "withdrawn_alarms"):
        pd.testing.assert_frame_equal(closed.table(name), whole.table(name))


def test_changing_the_newest_periods_changes_no_limit(tmp_path):
    values = seasonal(40, 45)[0]
    changed = values.copy()
    changed[:, -5:] *= np.random.default_rng(2).choice([0.5, 3], (40, 5))
    limits = []
    for name, sales in (("plain", values), ("changed", changed)):
        panel = panel_of(sales)
        limits.append(
            monitored(panel, run_on(tmp_path / name, panel.until(panel.periods[-2]))).review.state.limits
        )
    assert set(limits[0]["kind"]) == {"regular", "group"}
    pd.testing.assert_frame_equal(*limits)
