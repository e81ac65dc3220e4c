"""The mathematics, on arrays and frames. No Prefect, MLflow, Great Expectations or file access."""
