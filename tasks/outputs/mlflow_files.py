"""MLflow's copy of a run's files: the model, and as many tables as stay small."""

import os
from collections.abc import Iterator
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

import pyarrow as pa

from previsa.tasks.storage.atomic import scratch_folder
from previsa.tasks.storage.parquet import files_of, read_schema
from previsa.tasks.storage.runs import Run

if TYPE_CHECKING:
    from mlflow import MlflowClient

MODEL = "model"
_LOADER = Path(__file__).parent / "assets" / "previsa_published_forecasts.py"


def upload_files(client: "MlflowClient", run_id: str, run: Run, megabytes: float) -> None:
    """Passes over what is there already, so that a second try goes on where the first one stopped."""
    documents, left_out = _within(run, megabytes)
    with scratch_folder(run.path.parent) as folder:
        _save_model(run, folder / MODEL)
        model = {path.relative_to(folder).as_posix(): path for path in folder.rglob("*") if path.is_file()}
        files = model | {f"{MODEL}/data/forecasts.parquet": run.table_path("forecasts")} | documents
        there, location = dict(_sizes(client, run_id)), client.get_run(run_id).info.artifact_uri
        for name, path in files.items():
            if there.get(name) != path.stat().st_size and not _link(path, location, name):
                client.log_artifact(run_id, str(path), name.rpartition("/")[0] or None)
    if left_out:
        client.set_tag(run_id, "previsa.not_copied", ", ".join(left_out))


def delete_files(location: str) -> None:
    """Only ours: the user may have added files to the run."""
    from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

    repository = get_artifact_repository(location)
    for found in repository.list_artifacts():
        if found.path in (MODEL, "tables", "report.html"):
            repository.delete_artifacts(found.path)


def _within(run: Run, megabytes: float) -> tuple[dict[str, Path], list[str]]:
    """The files that fit, smallest first, by their place in MLflow; and the names of the others."""
    wholes = {run.table_path(name): "tables/" for name in run.table_names}
    wholes |= dict.fromkeys(run.path.glob("report.html"), "")
    sizes = {path: sum(file.stat().st_size for file in files_of(path)) for path in wholes}
    fitting, left_out, size = {"run.json": run.path / "run.json"}, [], 0
    for path in sorted(wholes, key=sizes.__getitem__):
        size += sizes[path]
        if size <= megabytes * 1e6:
            fitting |= {wholes[path] + file.relative_to(run.path).as_posix(): file for file in files_of(path)}
        else:
            left_out.append(path.stem)
    return fitting, sorted(left_out)


def _sizes(client: "MlflowClient", run_id: str, folder: str | None = None) -> Iterator[tuple[str, int]]:
    for found in client.list_artifacts(run_id, folder):
        yield from _sizes(client, run_id, found.path) if found.is_dir else [(found.path, found.file_size)]


def _link(source: Path, location: str, name: str) -> bool:
    """On the run's own disk a hard link takes no space. Neither a run nor MLflow rewrites a file in place."""
    if (address := urlsplit(location)).scheme == "file":
        target = Path(url2pathname(address.path), name)
        with suppress(OSError):  # another disk, or one without links: MLflow copies it
            target.parent.mkdir(parents=True, exist_ok=True)
            os.link(source, target)
            return True
    return False


def _save_model(run: Run, folder: Path) -> None:
    import mlflow.pyfunc
    from mlflow.models import Model

    mlflow.pyfunc.save_model(
        str(folder),
        loader_module=_LOADER.stem,
        data_path=str(run.table_path("forecasts")),
        code_paths=[str(_LOADER)],
        # Given as `signature`, it would bring a warning that asks for an example.
        mlflow_model=Model(signature=_signature(read_schema(run.table_path("forecasts")))),
        # Left to infer these, MLflow loads the model in another process.
        pip_requirements=[f"{library}=={version(library)}" for library in ("pandas", "pyarrow")],
    )


def _signature(schema: pa.Schema) -> Any:
    from mlflow.models import ModelSignature
    from mlflow.types import ColSpec, Schema
    from mlflow.types.schema import AnyType

    kinds = [
        (pa.types.is_boolean, "boolean"),
        (pa.types.is_integer, "long"),
        (pa.types.is_floating, "double"),
        (pa.types.is_temporal, "datetime"),
    ]
    outputs = [
        ColSpec(next((name for matches, name in kinds if matches(field.type)), "string"), field.name)
        for field in schema
    ]
    # Callers hold ids as numbers and categories too, which MLflow would refuse for a string.
    inputs = [ColSpec(AnyType(), "unique_id", required=False), ColSpec("datetime", "ds", required=False)]
    return ModelSignature(Schema(inputs), Schema(outputs))
