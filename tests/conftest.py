"""One real Prefect server for the whole suite, and a clean environment for each test."""

import os
import tempfile

import pytest

from previsa.tasks.execution.telemetry import turn_off_telemetry

# Prefect reads these once, on import.
_home = tempfile.TemporaryDirectory(prefix="previsa-tests-")
for _name in [name for name in os.environ if name.startswith(("PREVISA_", "PREFECT_", "MLFLOW_"))]:
    del os.environ[_name]
os.environ["PREFECT_HOME"] = _home.name
turn_off_telemetry()


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = dict(os.environ)
    yield
    os.environ.clear()
    os.environ.update(before)


@pytest.fixture(scope="session")
def prefect_api():
    """The API address of a real Prefect server, which flows called in this process also use."""
    from prefect.settings import get_current_settings
    from prefect.testing.utilities import prefect_test_harness

    with prefect_test_harness(server_startup_timeout=180):
        yield get_current_settings().api.url


@pytest.fixture
def previsa_cli(capsys):
    """Runs a command in this process, and returns its exit status, stdout and stderr."""
    from previsa.cli import main

    def call(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return call
