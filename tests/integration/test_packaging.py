"""What a user gets from a wheel, outside the checkout."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

from support.sales import ROOT

FOLDERS = {
    "previsa": "previsa",
    "flows": "previsa/flows",
    "tasks": "previsa/tasks",
    "models": "previsa/models",
}


def source_files():
    """Each file of the four source folders, by the path that it should have in a wheel."""
    links = [ROOT / place for place in FOLDERS.values() if "/" in place]
    return {
        f"{place}/{path.relative_to(ROOT / folder).as_posix()}": path
        for folder, place in FOLDERS.items()
        for path in (ROOT / folder).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts and not set(links) & set(path.parents)
    }


def test_the_wheel_holds_every_file_under_previsa_alone():
    for path in [
        *source_files().values(),
        *(ROOT / name for name in ("pyproject.toml", "README.md", "LICENSE")),
    ]:
        copy = Path("source", path.relative_to(ROOT))
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, copy)
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", "dist", "source"]
    subprocess.run(build, check=True, capture_output=True)
    names = zipfile.ZipFile(next(Path("dist").glob("*.whl"))).namelist()
    assert {name for name in names if ".dist-info/" not in name} == set(source_files())
