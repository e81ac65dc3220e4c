"""A version of the registered model for each logged run, and `champion` on the current one.

It asks only what Databricks' Unity Catalog also answers: for a model by name, and for its versions.
"""

from typing import TYPE_CHECKING, Any

from previsa.tasks.outputs.mlflow_files import MODEL
from previsa.tasks.storage.runs import Run

if TYPE_CHECKING:
    from mlflow import MlflowClient

ALIAS = "champion"


def find_model(client: "MlflowClient", name: str) -> Any:
    """None if the registry has no such model."""
    from mlflow.exceptions import MlflowException

    try:
        return client.get_registered_model(name)
    except MlflowException as error:
        if error.error_code not in ("RESOURCE_DOES_NOT_EXIST", "NOT_FOUND"):
            raise
    return None


def register(client: "MlflowClient", name: str, logged: dict[Run, str], current: Run) -> None:
    """`logged` has MLflow's run ids, oldest first. Those since the last that has a version get one."""
    if find_model(client, name) is None:
        client.create_registered_model(name, description="The forecasts that Previsa published.")
    versions = {found.run_id: found.version for found in _versions(client, name)}
    last = max((place for place, run_id in enumerate(logged.values()) if run_id in versions), default=-1)
    for place, (run, run_id) in enumerate(logged.items()):
        if run_id not in versions and (place > last or run == current):
            versions[run_id] = _create_version(client, name, run_id, run)
    client.set_registered_model_alias(name, ALIAS, versions[logged[current]])


def retire(client: "MlflowClient", name: str, run_ids: set[str]) -> set[str]:
    """Deletes the versions of these MLflow runs. Returns those that an alias or a stage holds on to."""
    aliased = {str(version) for version in client.get_registered_model(name).aliases.values()}
    old = [found for found in _versions(client, name) if found.run_id in run_ids]
    held = {
        found.run_id
        for found in old
        if str(found.version) in aliased or getattr(found, "current_stage", None) in ("Staging", "Production")
    }
    for found in old:
        if found.run_id not in held:
            client.delete_model_version(name, found.version)
    return held


def _versions(client: "MlflowClient", name: str) -> list[Any]:
    page = client.search_model_versions(f"name = '{name}'")
    versions = list(page)
    while page.token:
        page = client.search_model_versions(f"name = '{name}'", page_token=page.token)
        versions += page
    return versions


def _create_version(client: "MlflowClient", name: str, run_id: str, run: Run) -> str:
    source = f"{client.get_run(run_id).info.artifact_uri}/{MODEL}"
    description = f"Run {run.id}, from sales up to {run.frequency.label(run.origin)}."
    # Unity Catalog, whose names have three levels, takes no dot in a tag's key.
    tags = {"previsa_run" if name.count(".") == 2 else "previsa.run": run.id}
    return client.create_model_version(name, source, run_id, tags, description=description).version
