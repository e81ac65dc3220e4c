"""Checks a load with Great Expectations."""

from previsa.errors import DataError
from previsa.tasks.reading import Load


def validate_load(load: Load) -> None:
    import great_expectations as gx

    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = {"globally": False}
    asset = context.data_sources.add_pandas("sales").add_dataframe_asset("load")
    batch = asset.add_batch_definition_whole_dataframe("rows").get_batch({"dataframe": load.rows})
    for column, noun, kind in (("y", "quantity", "number"), ("ds", "date", "date")):
        expectation = gx.expectations.ExpectColumnValuesToNotBeNull(column=column)
        bad = batch.validate(expectation, result_format="COMPLETE").result["unexpected_index_list"]
        if bad:
            text = load.rows[f"{noun}_text"][bad[0]]
            raise DataError(
                f'{load.name}, line {bad[0] + 2}: the {noun} "{text}" is not a '
                f"{kind} ({len(bad)} of {len(load.rows)} rows).\n"
                "Nothing was stored. Fix the file and load it again."
            )
