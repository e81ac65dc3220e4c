"""Windows, Prefect's profiles, and what we may take from the libraries."""

import ast
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support.sales import COSMETICS, ROOT

from previsa import Settings, SettingsError
from previsa.tasks.execution.prefect_profile import adopt_profile
from previsa.tasks.storage.workspace import Workspace

FOLDERS = ("previsa", "flows", "tasks", "models")
SOURCES = {path.resolve(): path.read_text() for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")}

# Only Previsa's own modules are told that this is Windows: the libraries would look for its DLLs.
AS_ON_WINDOWS = """
import builtins, os, sys, types
import previsa, previsa.platforms

def without_unix(name, globals=None, *arguments, real=builtins.__import__, **options):
    if name in ("fcntl", "pwd", "grp", "resource", "termios") and globals["__name__"].startswith("previsa"):
        raise ModuleNotFoundError(name)
    return real(name, globals, *arguments, **options)

builtins.__import__ = without_unix
previsa.platforms.sys = types.SimpleNamespace(platform="win32")
del os.fsync, os.symlink, os.killpg
import pandas as pd
from previsa.cli import main

assert main(["init"]) == main(["preview", sys.argv[1]]) == 0
sales = pd.DataFrame({"unique_id": "A", "ds": pd.date_range("2020", periods=30, freq="MS"), "y": 5.0})
assert len(previsa.forecast(sales, 3, models=["Naive"]).forecasts) == 3
"""


def test_what_is_promised_for_windows_needs_nothing_of_unix():
    ended = subprocess.run([sys.executable, "-c", AS_ON_WINDOWS, COSMETICS], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr


@pytest.mark.parametrize("command", ["run", "serve", "demo", "runs", "check", "export forecasts"])
def test_on_windows_the_rest_says_at_once_what_to_use(previsa_cli, monkeypatch, command):
    monkeypatch.setattr("previsa.platforms.sys", type("sys", (), {"platform": "win32"}))
    status, _, err = previsa_cli(*command.split())
    assert (status, "WSL or Docker" in err, list(Path().iterdir())) == (2, True, [])
    with pytest.raises(SettingsError, match="WSL or Docker"):  # as a flow would
        Workspace.open_or_create(Path("data"))


def test_a_prefect_profile_counts_only_when_asked_for(monkeypatch):
    Path("profiles.toml").write_text(
        'active = "work"\n[profiles.work]\nPREFECT_API_URL = "http://work/api"\nPREFECT_API_KEY = "key"\n'
        '[profiles.test]\nPREFECT_API_URL = "http://test/api"\n'
    )
    monkeypatch.setenv("PREFECT_HOME", ".")

    def api(asked, **variables):
        with monkeypatch.context() as patch:
            patch.setattr(os, "environ", dict(os.environ) | variables)
            adopt_profile(Settings(prefect_profile=asked))
            return os.environ.get("PREFECT_API_URL"), os.environ.get("PREFECT_API_KEY")

    assert api(False) == (None, None)
    assert api(True) == ("http://work/api", "key")
    assert api(False, PREFECT_PROFILE="test") == ("http://test/api", None)
    assert api(True, PREFECT_API_URL="http://mine/api") == ("http://mine/api", None)
    with pytest.raises(SettingsError, match='Did you mean "test"'):
        api(False, PREFECT_PROFILE="tset")


def test_nothing_private_is_imported_from_prefect_or_mlflow():
    names = [
        f"{getattr(node, 'module', None) or ''}.{alias.name}".lstrip(".")
        for text in SOURCES.values()
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.Import | ast.ImportFrom)
        for alias in node.names
    ]
    theirs = [name for name in names if name.startswith(("prefect", "mlflow"))]
    assert theirs
    assert [name for name in theirs if "._" in name] == []


def test_arrows_threads_are_lent_nothing_of_pythons():
    """See tasks/storage/parquet.py. benchmarks.exits shows the abort itself."""
    lending = re.compile(r"\b(pd\.read_parquet|pq\.read_table)\(|BufferReader\((?!\w+\.getvalue)")
    assert [path.name for path, text in SOURCES.items() if lending.search(text)] == []
