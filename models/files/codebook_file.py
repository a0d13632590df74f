"""Codebook files: JSON that names its antenna, or a list or table with one coder a line."""

import json
import re
from dataclasses import dataclass, field
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from models.antenna import Antenna
from models.arrays import Bits
from models.coder import to_bits
from models.errors import InputError
from models.files.atomic import write_atomically
from models.files.codebook_text import read_coders
from models.files.text import read_text

FORMAT = 1
# Above real use: trying each coder costs a reading for each antenna.
MAX_CODERS = 4096


@dataclass(frozen=True)
class Codebook:
    """Coders for one antenna, whose `Antenna.fingerprint` is None in a bare list.

    `training` records how they were chosen.
    """

    coders: tuple[str, ...]
    fingerprint: str | None = None
    training: dict[str, Any] = field(default_factory=dict, hash=False)

    @property
    def bits(self) -> Bits:
        """Shape (coders, Q)."""
        return np.array([to_bits(coder, len(self.coders[0])) for coder in self.coders])

    def check_antenna(self, antenna: Antenna, source: str) -> None:
        """Refuse another antenna than the one that the coders were chosen for."""
        if len(self.coders[0]) != antenna.switch_count:
            raise InputError(
                f"{source}: its coders have {len(self.coders[0])} bits, but the antenna has "
                f"{antenna.switch_count} switches"
            )
        if self.fingerprint not in (None, antenna.fingerprint):
            raise InputError(
                f"{source} was made for the antenna {self.fingerprint}, not for "
                f"{antenna.fingerprint}: train one for this antenna with `hil codebook train`"
            )


def load_codebook(path: Path | str) -> Codebook:
    """Read and check a codebook file. The content decides the format."""
    text = read_text(path)
    if text.lstrip().startswith(("{", "[")):
        return _from_json(text, path)
    return Codebook(_checked(read_coders(path, text), path))


def save_codebook(codebook: Codebook, path: Path | str) -> None:
    """Write a .json file, whole or not at all."""
    check_codebook_suffix(path)
    content = {
        "format": FORMAT,
        "fingerprint": codebook.fingerprint,
        "training": codebook.training,
        "coders": codebook.coders,
    }
    write_atomically(path, json.dumps(content, indent=1) + "\n")


def check_codebook_suffix(path: Path | str) -> None:
    """Refuse an output name that `save_codebook` would, before any long work is done."""
    if Path(path).suffix.lower() != ".json":
        raise InputError(f"{path}: a codebook's name must end in .json")


@cache
def bundled_codebook() -> Codebook:
    """For the bundled antenna with ideal switches. Its first coders are a good smaller codebook."""
    with resources.as_file(resources.files("models") / "data" / "grid5-codebook.json") as path:
        return load_codebook(path)


def _from_json(text: str, path: Path | str) -> Codebook:
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON ({error})") from error
    if isinstance(content, list):
        content = {"coders": content}
    if type(version := content.get("format", FORMAT)) not in (int, float):
        raise InputError(f'{path}: "format" must be a number such as {FORMAT}, not {version!r:.20}')
    if version != FORMAT:
        raise InputError(
            f"{path}: this is a codebook of format {version!r:.20}, and this release "
            f"reads format {FORMAT}: upgrade pixel-wpt-hil"
        )
    coders, fingerprint = content.get("coders"), content.get("fingerprint")
    training = content.get("training", {})
    if not isinstance(coders, list):
        raise InputError(f'{path}: not a codebook: it has no list called "coders"')
    if not isinstance(fingerprint, str | None) or not isinstance(training, dict):
        raise InputError(f'{path}: "fingerprint" must be text, and "training" an object')
    if unknown := content.keys() - {"format", "fingerprint", "training", "coders"}:
        raise InputError(f"{path}: a codebook has no key {min(unknown)!r:.40}")
    entries = {f"coders[{index}]": coder for index, coder in enumerate(coders)}
    return Codebook(_checked(entries, path), fingerprint, training)


def _checked(entries: dict[str, Any], path: Path | str) -> tuple[str, ...]:
    """The coders, given by their place in the file, without repeats."""
    if not 1 <= len(entries) <= MAX_CODERS:
        raise InputError(
            f"{path}: a codebook holds from 1 to {MAX_CODERS:,} coders, not {len(entries):,}"
        )
    first = next(iter(entries.values()))
    for place, coder in entries.items():
        if not isinstance(coder, str) or not re.fullmatch("[01]+", coder):
            raise InputError(
                f"{path}, {place}: a coder is text made of 0 (closed) and 1 (open), "
                f"not {coder!r:.60}"
            )
        if len(coder) != len(first):
            raise InputError(
                f"{path}, {place}: this coder has {len(coder)} bits and the first has "
                f"{len(first)}; were leading zeros dropped?"
            )
    return tuple(dict.fromkeys(entries.values()))
