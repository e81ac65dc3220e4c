"""The manual's examples run, its links lead somewhere, and its reference is whole."""

import pkgutil
import re
import shlex
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest
from support.sales import COSMETICS, ROOT

import previsa
from previsa import commands
from previsa.cli import build_parser

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
REFERENCE = (ROOT / "docs" / "reference.md").read_text()


def blocks(page, *languages):
    return [block for block in FENCE.findall(page.read_text()) if block[0] in languages]


def by_name(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@by_name([page for page in PAGES if blocks(page, "sh", "python")])
def test_the_examples_run(page, prefect_api, previsa_cli):
    """Each page starts in a folder with the cosmetics data as sales.csv."""
    shutil.copy(COSMETICS, "sales.csv")
    for language, title, text in blocks(page, "csv", "toml", "sh", "python"):
        if title:
            Path(title).write_text(text)
        elif language == "toml":
            previsa.Settings(**tomllib.loads(text))
        elif language == "python":
            exec(compile(text, str(page), "exec"), {"__name__": "example"})
        else:
            for line in text.splitlines():
                run_line(line, previsa_cli)


def run_line(line, previsa_cli):
    if not line.startswith("previsa "):
        subprocess.run(line, shell=True, check=True)
        return
    status, _, err = previsa_cli(*shlex.split(line.partition(" > ")[0], comments=True)[1:])
    assert status == 0, f"{line}\n{err}"


def test_commands_that_need_more_than_a_folder_are_at_least_well_formed():
    shown = [text for page in PAGES for _, _, text in blocks(page, "console")]
    calls = re.findall(r"^\$ (?:\w+=\S+ )?previsa (.*)$", "".join(shown), re.MULTILINE)
    assert calls
    for call in calls:
        assert build_parser().parse_args(shlex.split(call, comments=True)).execute
    for module in re.findall(r"python -m (benchmarks\.\w+)", "".join(shown)):
        assert (ROOT / f"{module.replace('.', '/')}.py").exists()


@by_name(PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)$", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


def test_the_reference_names_every_command_setting_and_public_name():
    names = [
        f"`previsa {module.name.replace('_', '-')}" for module in pkgutil.iter_modules(commands.__path__)
    ]
    names += [f"| `{name}` |" for name in previsa.Settings.model_fields]
    names += [f"`previsa.{name}" for name in previsa.__all__]
    assert [name for name in names if name not in REFERENCE] == []
