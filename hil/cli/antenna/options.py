"""What the antenna commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, TypeVar

import typer

from models.errors import InputError
from models.files.units import parse_frequency, parse_quantity

_Value = TypeVar("_Value")

OutputOption = Annotated[
    Path,
    typer.Option("--output", "-o", metavar="FILE", help="The antenna file to write: .npz or .mat."),
]
ShareOption = Annotated[
    str,
    typer.Option("--basis-share", metavar="SHARE", help="Share of power that the basis must hold."),
]
DEFAULT_SHARE = "99.8 %"


def parsed(option: str, parse: Callable[..., _Value], *arguments: object) -> _Value:
    """`parse(*arguments)`, with the option's name in front of any complaint."""
    try:
        return parse(*arguments)
    except InputError as error:
        raise InputError(f"{option}: {error}") from error


def positive(option: str, text: str | None, unit: str) -> float | None:
    """An option that may be absent, and must otherwise be above zero."""
    value = None if text is None else parsed(option, parse_quantity, text, unit)
    if value is not None and not 1e-30 < value < 1e30:
        raise InputError(f"{option}: {text!r} is out of range; it must be above 0 {unit}")
    return value


def frequencies(texts: list[str]) -> list[float]:
    """The values of a repeated `--frequency`, in the order given."""
    from models.antenna_band import check_frequencies

    values = [parsed("--frequency", parse_frequency, text) for text in texts]
    parsed("--frequency", check_frequencies, values)
    return values


def basis_share(text: str) -> float:
    share = parsed("--basis-share", parse_quantity, text, "")
    if not 0 < share <= 1:
        raise InputError(f'--basis-share: {text!r} is not a share; write it as in "99.8 %"')
    return share
