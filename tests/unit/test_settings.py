import re
import subprocess
import sys
from pathlib import Path

import pytest

from previsa import Settings, SettingsError, load_settings
from previsa.cli import build_parser
from previsa.commands import settings_from
from previsa.redaction import redact


def test_flags_beat_variables_which_beat_the_file(monkeypatch):
    Path("previsa.toml").write_text("horizon = 3\narl0 = 30\nrecipe_age = 4\n")
    monkeypatch.setenv("PREVISA_HORIZON", "4")
    monkeypatch.setenv("PREVISA_ARL0", "40")
    monkeypatch.setenv("PREVISA_SIGNALS", "ewma, cusum")
    settings = load_settings(horizon=5)
    assert (settings.horizon, settings.arl0, settings.recipe_age) == (5, 40, 4)
    assert settings.signals == ["ewma", "cusum"]


def test_paths_in_a_file_are_relative_to_it():
    Path("etc").mkdir()
    Path("etc/previsa.toml").write_text('workspace = "data"\nkey = "sku"\n')
    settings = load_settings("etc/previsa.toml")
    assert (settings.workspace, settings.key) == (Path("etc/data"), ["sku"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("horizn = 3", 'Unknown setting "horizn" in previsa.toml. Did you mean "horizon"?'),
        ("horizon = 0", '"horizon" in previsa.toml cannot be 0'),
        ("arl0 = nan", '"arl0" in previsa.toml cannot be nan'),
        ("horizon = ", "previsa.toml is not valid"),
    ],
)
def test_a_wrong_setting_exits_2_before_anything_is_made(text, message, previsa_cli):
    Path("previsa.toml").write_text(text)
    status, out, err = previsa_cli("run")
    assert (status, out) == (2, "")
    assert message in err
    assert not Path("previsa-data").exists()


def test_an_unknown_variable_suggests_the_nearest(monkeypatch):
    monkeypatch.setenv("PREVISA_HORIZONS", "4")
    with pytest.raises(SettingsError, match='Did you mean "PREVISA_HORIZON"'):
        load_settings()


def test_init_lists_every_setting_with_its_true_default_and_never_overwrites(previsa_cli):
    assert previsa_cli("init")[0] == 0
    text = Path("previsa.toml").read_text()
    assert set(re.findall(r"^# (\w+) = ", text, re.M)) == set(Settings.model_fields)
    Path("previsa.toml").write_text(re.sub(r"^# (\w+ = (?!\.\.\.))", r"\1", text, flags=re.M))
    assert load_settings() == Settings()
    assert previsa_cli("init")[0] == 2


@pytest.mark.parametrize(
    "text",
    [
        "postgresql://ana:hunter2@db/sales",
        "could not reach s3://key:hunter2@x/y@z.csv",
        "postgresql://ana:hun@ter2/hunter2@db/sales",
        "mssql:///?odbc_connect=UID=a;PWD=hunter2;",
        "https://x/sales.csv?X-Amz-Signature=hunter2&a=1",
    ],
)
def test_passwords_are_redacted(text):
    assert "hunter2" not in redact(text)
    assert "***" in redact(text)


def test_help_imports_no_heavy_library():
    code = "import sys, previsa.cli; previsa.cli.build_parser().format_help(); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"pandas", "numpy", "prefect", "mlflow"} & set(modules.split())


def test_the_variables_that_kubernetes_adds_are_no_settings(monkeypatch):
    for service in ("PREVISA", "PREVISA_MLFLOW", "PREVISA_DB_2"):
        for name, value in {
            "SERVICE_HOST": "10.0.0.11",
            "SERVICE_PORT": "4200",
            "SERVICE_PORT_HTTP_UI": "4200",
            "PORT": "tcp://10.0.0.11:4200",
            "PORT_4200_TCP": "tcp://10.0.0.11:4200",
            "PORT_4200_TCP_PROTO": "tcp",
            "PORT_4200_TCP_PORT": "4200",
            "PORT_53_UDP_ADDR": "10.0.0.11",
        }.items():
            monkeypatch.setenv(f"{service}_{name}", value)
    assert load_settings() == Settings()
    ours = {"PORT": "4300", "SERVICE_LEVEL": "0.8", "DASK_SCHEDULER": "tcp://dask:8786"}
    for name, value in ours.items():
        monkeypatch.setenv(f"PREVISA_{name}", value)
    assert load_settings() == Settings(port=4300, service_level=0.8, dask_scheduler="tcp://dask:8786")


def test_lists_of_numbers_and_of_paths_are_flags_variables_and_keys(monkeypatch):
    def given(*flags):
        settings = settings_from(build_parser().parse_args(["run", *flags]))
        return settings.quantiles, settings.driver_file

    Path("etc").mkdir()
    Path("etc/one.toml").write_text('quantiles = 0.9\ndriver_file = "plan.csv"')
    Path("etc/two.toml").write_text('quantiles = [0.5, 0.9]\ndriver_file = ["plan.csv", "/srv/prices.csv"]')
    assert given("--config", "etc/one.toml") == ([0.9], [Path("etc/plan.csv")])
    assert given("--config", "etc/two.toml") == ([0.5, 0.9], [Path("etc/plan.csv"), Path("/srv/prices.csv")])
    monkeypatch.setenv("PREVISA_QUANTILES", "0.1, 0.2")
    monkeypatch.setenv("PREVISA_DRIVER_FILE", "a.csv,b.csv")
    assert given() == ([0.1, 0.2], [Path("a.csv"), Path("b.csv")])
    flags = ["--quantiles", "0.3", "--quantiles", "0.4", "--driver-file", "c,d.csv"]
    assert given(*flags) == ([0.3, 0.4], [Path("c,d.csv")])
