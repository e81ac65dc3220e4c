from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    """A group of settings. A field's description is its flag's help and its comment in previsa.toml."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True, defer_build=True
    )
