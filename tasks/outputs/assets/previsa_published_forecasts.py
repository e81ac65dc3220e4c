"""The MLflow model of a published run. It is stored with the model, which therefore needs no Previsa."""

import pandas as pd
import pyarrow.parquet as pq


class PublishedForecasts:
    def __init__(self, forecasts: pd.DataFrame) -> None:
        self.forecasts = forecasts

    def predict(self, model_input: pd.DataFrame | None = None, params: dict | None = None) -> pd.DataFrame:
        """The forecasts for the `unique_id` and `ds` asked for. Leave out either to get all of them."""
        asked = pd.DataFrame(model_input)
        keys = [key for key in ("unique_id", "ds") if key in asked]
        if asked[keys].empty:  # MLflow has dropped any other column, with a warning
            return self.forecasts.copy()
        asked = asked[keys].astype({key: str if key == "unique_id" else "datetime64[ns]" for key in keys})
        found = asked.merge(self.forecasts, "left", keys)
        unknown = found.loc[found["forecast"].isna(), keys]
        if len(unknown):
            raise ValueError(f"No forecast was published for {unknown.head(3).to_dict('records')}.")
        return found[self.forecasts.columns]


def _load_pyfunc(data_path: str) -> PublishedForecasts:
    # pandas.read_parquet lends Arrow's threads a Python file, which can abort the process as it exits.
    with pq.ParquetFile(data_path) as file:
        return PublishedForecasts(file.read(use_threads=False).to_pandas(use_threads=False))
