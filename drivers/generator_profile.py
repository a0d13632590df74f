"""A signal generator's dialect, as data. `generators.toml` holds the bundled ones."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from drivers.scpi_profile import GENERIC, Command, Filled, ScpiProfile
from models.files.toml_file import Degrees

_Spellings = Annotated[
    tuple[Filled, ...], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
]


class GeneratorProfile(ScpiProfile):
    """`sweep` and `settings` give each header its value, or several that will do, as in "CW|FIX".

    One with an empty value is left as it is. Of `modulation` and of `level`, the first spelling
    that the generator knows is used.
    """

    bundled_file = "generators.toml"

    like: str = GENERIC
    output: Filled = "OUTP"
    sweep: dict[Filled, Command] = Field(default_factory=dict)
    modulation: _Spellings = ()
    settings: dict[Filled, Command] = Field(default_factory=dict)
    frequency: Filled = "FREQ"
    level: Annotated[_Spellings, Field(min_length=1)] = ("POW",)
    level_limit: Command = ""
    phase: Filled = "PHAS"
    highest_phase: Annotated[Degrees, Field(ge=170, le=180)] = 179.0
