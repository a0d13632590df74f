"""The controller's model of a bench as bytes, so that a run replays without its files.

The form is a NumPy .npz archive: `link.json` names each object's class and fields, and refers to
the arrays by name. Only the classes listed here are ever built, and nothing is unpickled.
"""

import dataclasses
import io
import json
import zipfile
from typing import Any

import numpy as np

from models.errors import InputError
from models.link import Link
from models.loads import BiasLoad, StateLoad
from models.network import Network
from models.rectifier import Diode, Table, Taylor
from models.switches import Switches

FORMAT = 1
_CLASSES = {
    kind.__name__: kind for kind in (Link, Switches, StateLoad, BiasLoad, Diode, Table, Taylor)
}
# One antenna's `Network` is stored under the names that it was released with.
_ANTENNA, _ANTENNA_FIELDS = "PatternModel", ("z", "modes", "switches", "pattern", "harmonics")


def link_to_bytes(link: Link) -> bytes:
    arrays: list[Any] = []

    def encode(value: object) -> object:
        if isinstance(value, Network):
            fields = {name: encode(getattr(value, name)) for name in _ANTENNA_FIELDS}
            return {"class": _ANTENNA, "fields": fields}
        if type(value) in _CLASSES.values() and dataclasses.is_dataclass(value):
            fields = {f.name: encode(getattr(value, f.name)) for f in dataclasses.fields(value)}
            return {"class": type(value).__name__, "fields": fields}
        if isinstance(value, np.ndarray):
            arrays.append(value)
            return {"array": f"{len(arrays) - 1}.npy"}
        if isinstance(value, complex):
            return {"complex": [value.real, value.imag]}
        if isinstance(value, tuple):
            return [encode(item) for item in value]
        return value.item() if isinstance(value, np.generic) else value

    members = {"link.json": json.dumps({"format": FORMAT, "link": encode(link)}).encode()}
    members |= {f"{number}.npy": array_to_bytes(array) for number, array in enumerate(arrays)}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            # A ZipInfo has a fixed date, so equal links give equal bytes.
            archive.writestr(zipfile.ZipInfo(name), content)
    return buffer.getvalue()


def link_from_bytes(content: bytes) -> Link:
    def decode(value: Any) -> Any:
        if isinstance(value, list):
            return tuple(decode(item) for item in value)
        if not isinstance(value, dict):
            return value
        if "array" in value:
            return array_from_bytes(archive.read(value["array"]))
        if "complex" in value:
            return complex(*value["complex"])
        kind = Network if value["class"] == _ANTENNA else _CLASSES[value["class"]]
        return kind(**{k: decode(v) for k, v in value["fields"].items()})

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            tree = json.loads(archive.read("link.json"))
            if tree["format"] > FORMAT:
                raise InputError(
                    f"the run's link has format {tree['format']}, from a newer release; "
                    f"this one reads up to format {FORMAT}"
                )
            link: Link = decode(tree["link"])
    except (KeyError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(f"the run's link is damaged or from a newer release: {error}") from error
    return link


def array_to_bytes(array: Any) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, array, allow_pickle=False)
    return buffer.getvalue()


def array_from_bytes(content: bytes) -> Any:
    return np.load(io.BytesIO(content), allow_pickle=False)
