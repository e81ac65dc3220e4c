"""Tells MLflow and Prefect about a published run."""
